"""While a disk is behind, responses are passed on unstored, and stored once it has caught up."""

import contextlib

import pytest

from harness import KIB, MIB, SLICE, wait_until
from harness.journal import catch_up
from harness.slow_disk import SlowDisk


@pytest.fixture
def disk(tmp_path):
    return SlowDisk(tmp_path)


@pytest.fixture
def start_slow(start_node, disk):
    def start(text="", **settings):
        with disk.fitted():
            return start_node("child", text, **{"delayed_threshold": 1, **settings})
    return start


def delayed(node):
    return node.status()["delayed"]


@contextlib.contextmanager
def overrun(node, disk, origin):
    with disk.stalled():
        while delayed(node)["writes_waiting"] <= delayed(node)["threshold"]:
            node.fetch(origin.object(SLICE))
        yield


def wait_stored(node, *resources):
    """For a node without memory."""
    for resource in resources:
        node.wait_holds(resource.url)


@pytest.mark.slow
@pytest.mark.threads
def test_what_is_still_in_memory_is_written_out_without_a_fetch(start_slow, disk, origin):
    node = start_slow()
    small, large, personal = origin.object(), origin.object(3 * SLICE + 1), origin.object()
    with overrun(node, disk, origin):
        queued = node.status()["stores"][0]["queued_puts"]
        node.fetch(large)
        node.get(personal.url, {"Cookie": "a=b"})
        assert [node.fetch(small).detail for _ in range(3)][1:] == ["memory"] * 2
        wait_until(lambda: delayed(node)["top"][0] == {"url": small.url, "wants": 3}, "the hits")
        assert delayed(node)["waiting"] == 3
        assert node.status()["stores"][0]["queued_puts"] == queued
    wait_until(lambda: node.status()["stores"][0]["records"] == queued + 7, "3 heads, 4 slices")
    node.restart()
    for resource in small, large, personal:
        assert node.fetch(resource).detail == "disk" and len(resource.requests) == 1


def test_only_plain_gets_are_fetched_again_most_wanted_first(start_slow, disk, origin):
    node = start_slow(memory_size=0, delayed_fetch_rate=10)
    rare, popular = origin.object(), origin.object(headers={"Vary": "Accept-Language"})
    french = {"Accept-Language": "fr", "X-Note": "personal"}
    with overrun(node, disk, origin):
        for field in {"Cookie": "a=b"}, {"Authorization": "Basic eDp5"}, {"Range": "bytes=0-"}:
            node.get(origin.object(headers={"Cache-Control": "public, max-age=99"}).url, field)
        node.fetch(rare)
        for _ in range(3):
            node.get(popular.url, french)
        wait_until(lambda: delayed(node)["waiting"] == 5, "one note for each object")
        asked = len(origin.requests)
    wait_stored(node, rare)
    node.wait_holds(popular.url, french)
    first, second = origin.requests[asked:]
    assert (first.target, second.target) == (popular.path, rare.path)
    assert first.headers.get("Accept-Language") == "fr" and "X-Note" not in first.headers
    assert node.metric("delayed_forgotten_total") == 3


@pytest.mark.parametrize("headers", [{}, {"ETag": None}], ids=["validator", "none"])
def test_a_large_object_is_fetched_again_to_its_end(start_slow, disk, origin, headers):
    node = start_slow(memory_size="2M")
    resource = origin.object(6 * MIB, headers)
    with overrun(node, disk, origin):
        node.fetch(resource)
    wait_stored(node, resource)
    assert node.restart().fetch(resource).detail == "disk"


@pytest.mark.slow
def test_slices_that_were_refused_are_filled_in(start_slow, disk, origin):
    node = start_slow(memory_size=0, delayed_threshold=6)
    resource = origin.object(2 * MIB)
    with disk.stalled():
        while node.status()["stores"][0]["queued_bytes"] < 15 * MIB:
            node.fetch(origin.object(SLICE))
        node.fetch(resource)
        assert node.metric("store_refused_puts_total") > 0
    wait_stored(node, resource)
    assert [request.status for request in resource.requests] == [200, 206]


def test_an_object_read_as_blocks_is_read_as_blocks_again(start_node, start_slow, disk, origin):
    parent = start_node("parent")
    node = start_slow(parent.as_parent(), memory_size=0, secret_file=parent.directory / "secret")
    resources = [origin.object(), origin.object(3 * SLICE)]
    for resource in resources:
        parent.fetch(resource)
    catch_up(parent, [node])
    with overrun(node, disk, origin):
        assert {node.fetch(resource).detail for resource in resources} == {"iscsi"}
        assert delayed(node)["waiting"] == 2
    wait_stored(node, *resources)
    assert [len(parent.logged(resource.url)) for resource in resources] == [1, 1]


def test_a_delayed_replacement_leaves_no_older_copy_on_disk(start_slow, disk, origin):
    node = start_slow(memory_size=0)
    resource = origin.object()
    node.fetch(resource)
    with overrun(node, disk, origin):
        resource.body = b"new" * KIB
        node.get(resource.url, {"Cache-Control": "no-cache"})
        assert node.get(resource.url).body == resource.body


def test_the_list_is_bounded(start_slow, disk, origin):
    node = start_slow(delayed_list_size=3)
    with overrun(node, disk, origin):
        for _ in range(5):
            node.fetch(origin.object())
        wait_until(lambda: node.metric("delayed_forgotten_total") == 2, "two to give way")
        assert delayed(node)["waiting"] == delayed(node)["capacity"] == 3


def test_turned_off_a_response_waits_a_while_and_is_stored(start_slow, disk, origin):
    node = start_slow(memory_size=0, delayed_caching="no")
    resource = origin.object()
    with disk.stalled():
        for _ in range(8 * MIB // SLICE):
            node.fetch(origin.object(SLICE))
        node.fetch(resource)
        assert node.holds(resource.url) and node.metric("delayed_noted_total") == 0
