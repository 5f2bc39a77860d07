"""How a child reads large objects from its parent: in one round trip, and past a late session."""

import contextlib
import itertools
import shutil
import threading
import time

import psutil
import pytest

from harness import KIB, MIB, SLICE, wait_until
from harness.journal import catch_up
from harness.quirks import ask, byte_range, reset
from harness.relay import Relay
from harness.released import NEWER_OPTIONS, released_build


@pytest.fixture
def site(start_node, start_child_of):
    parent = start_node("parent")
    return parent, start_child_of(parent)


def tgtd_of(parent):
    return psutil.Process(parent.status()["tgtd"]["pid"])


def publish(site, resource):
    parent, child = site
    parent.fetch(resource)
    catch_up(parent, [child])
    return resource


def ask_of_frozen_parent(site, cleanup, resource, reads, headers=None):
    """Returns the response, once that many reads have been started with none answered."""
    parent, child = site
    before, tgtd = child.metric("block_operations_total", kind="read"), tgtd_of(parent)
    tgtd.suspend()
    try:
        client = ask(cleanup, child, resource.url, headers)
        wait_until(lambda: child.metric("block_operations_total", kind="read") >= before + reads,
                   f"{reads} reads at once")
    finally:
        tgtd.resume()
    return client.receive()


@pytest.mark.threads
def test_the_head_and_the_slices_are_read_together(site, origin, cleanup):
    resource = publish(site, origin.object(3 * SLICE + 5))
    before = site[1].metric("iscsi_read_bytes_total")
    response = ask_of_frozen_parent(site, cleanup, resource, 1 + 4)
    assert (response.take(), response.detail) == (bytes(resource.body), "iscsi")
    assert site[1].metric("iscsi_read_bytes_total") - before < 4 * SLICE


@pytest.mark.parametrize("field, start, stop", [
    (byte_range(20 * SLICE + 7, 21 * SLICE + 9), 20 * SLICE + 7, 21 * SLICE + 9),
    ({"Range": f"bytes=-{SLICE + 1}"}, 31 * SLICE - 1, 32 * SLICE)], ids=["middle", "suffix"])
def test_a_range_reads_its_own_slices_with_the_head(site, origin, cleanup, field, start, stop):
    resource = publish(site, origin.object(32 * SLICE))
    before = site[1].metric("iscsi_read_bytes_total")
    response = ask_of_frozen_parent(site, cleanup, resource, 1 + 2, field)
    assert (response.take(), response.detail) == (resource.body[start:stop], "iscsi")
    assert site[1].metric("iscsi_read_bytes_total") - before < 3 * SLICE


def test_a_request_that_may_need_no_body_reads_no_slice(site, origin):
    child = site[1]
    first, second = (publish(site, origin.object(MIB, {"ETag": '"a"'})) for _ in range(2))
    before = child.metric("iscsi_read_bytes_total")
    assert child.request("HEAD", first.url).detail == "iscsi"
    assert child.get(second.url, {"If-None-Match": '"a"'}).status == 304
    assert child.metric("iscsi_read_bytes_total") - before < SLICE


def test_a_client_that_leaves_before_the_head_leaves_nothing_behind(site, origin):
    parent, child = site
    resource, tgtd = publish(site, origin.object(MIB)), tgtd_of(parent)
    tgtd.suspend()
    try:
        with contextlib.ExitStack() as leaving:
            ask(leaving, child, resource.url)
            wait_until(lambda: child.metric("fetches") == 1, "the fetch")
    finally:
        tgtd.resume()
    wait_until(lambda: child.metric("fetches") == 0, "its end")
    child.fetch(resource)


def test_a_large_companion_is_read_ahead_with_its_slices(site, start_child_of, origin):
    parent, first = site
    cold = start_child_of(parent)
    page, image = origin.object(), origin.object(2 * SLICE + 5)
    first.fetch(page)
    first.fetch(image, {"Referer": page.url})
    wait_until(lambda: cold.status()["parents"][0]["replica"]["notes"] >= 3, "the notes")
    catch_up(parent, [cold])
    cold.fetch(page)
    assert cold.metric("read_ahead_records_total") == 1 + 3
    assert cold.fetch(image).detail == "iscsi"
    assert cold.metric("read_ahead_used_records_total") == 1 + 3


@pytest.mark.slow
def test_what_the_last_release_stored_takes_one_round_trip_after_its_first_use(
        configure_node, start_child_of, origin, cleanup):
    parent = configure_node("parent", read_ahead="no", **NEWER_OPTIONS)
    resource = origin.object(3 * SLICE + 5)
    parent.start(executable=released_build() / "bin/spirula-parent").fetch(resource)
    parent.stop()
    first, cold = start_child_of(parent.start()), start_child_of(parent)
    notes = cold.status()["parents"][0]["replica"]["notes"]
    assert first.fetch(resource).detail == "iscsi"
    wait_until(lambda: cold.status()["parents"][0]["replica"]["notes"] > notes, "the layout")
    assert ask_of_frozen_parent((parent, cold), cleanup, resource, 1 + 4).take() == resource.body


@pytest.fixture
def far_site(start_node, configure_node, cleanup):
    """Returns a function that starts a parent, a child with the given settings, and their relay."""
    def start(**settings):
        parent = start_node("parent")
        relay = Relay(parent, round_trip=0.02)
        cleanup.callback(relay.close)
        child = configure_node("child", relay.as_parent, **settings)
        shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
        child.start()
        wait_until(lambda: child.status()["parents"][0]["warm"], "every session")
        return parent, child, relay
    return start


@pytest.mark.threads
def test_a_link_that_holds_reads_up_gets_spare_sessions(far_site, origin):
    parent, child, relay = far_site(iscsi_sessions=2, iscsi_spare_sessions=3)
    turns, spare_has_data = itertools.count(), threading.Event()
    regular = set(threading.enumerate())  # the relay has threads for each connection

    def hold_up_regular_sessions(port, piece):
        if port == "iscsi" and len(piece) > 4 * KIB:
            if threading.current_thread() not in regular:
                spare_has_data.set()
            elif child.metric("iscsi_sessions") == 5:
                spare_has_data.wait(1)
            elif next(turns) % 3 == 0:
                time.sleep(0.1)
        return piece
    relay.alter = hold_up_regular_sessions

    def spares_carry_reads():
        assert child.fetch(publish((parent, child), origin.object(2 * MIB))).detail == "iscsi"
        return spare_has_data.is_set()
    wait_until(spares_carry_reads, "a spare session to be used")
    wait_until(lambda: child.metric("iscsi_sessions") == 5, "every spare session")
    status = child.status()
    assert status["ready"] and status["parents"][0]["sessions_up"] == 2


@pytest.mark.threads
def test_a_late_read_is_repeated_on_another_session(far_site, origin, cleanup):
    """Two sessions are held, with more between them than may be repeated at once."""
    parent, child, relay = far_site(iscsi_spare_sessions=0)
    first, second = (publish((parent, child), origin.object(MIB)) for _ in range(2))
    victims, released = threading.Semaphore(2), threading.Event()
    cleanup.callback(released.set)

    def hold_sessions(port, piece):
        if port == "iscsi" and len(piece) > 4 * KIB and victims.acquire(blocking=False):
            released.wait()
        return piece
    relay.alter = hold_sessions
    assert child.fetch(first).detail == "iscsi"
    assert child.metric("iscsi_repeated_reads_total") > 0
    assert child.metric("iscsi_read_failures_total") == 0
    released.set()  # the first answers now come for buffers that have gone
    assert child.fetch(second).detail == "iscsi"
    child.fetch(first)
    assert child.metric("iscsi_logins_total") == 8


@pytest.mark.slow
@pytest.mark.parametrize("is_released", [False, True], ids=["current", "released"])
def test_the_measured_rate_goes_to_the_parent_and_no_further(
        configure_node, start_child_of, origin, is_released):
    parent = configure_node("parent", **NEWER_OPTIONS)
    parent.start(executable=released_build() / "bin/spirula-parent" if is_released else None)
    child = start_child_of(parent)
    assert child.fetch(publish((parent, child), origin.object(16 * MIB))).detail == "iscsi"
    link = child.status()["parents"][0]
    assert link["measured_bits_per_second"] > 0 and link["window_bytes"] > 0
    wait_until(lambda: parent.metric("child_hits_total") > 64, "the child's next report")
    miss = origin.object(100 * KIB)
    assert child.fetch(miss, {"Spirula-Rate": "1"}).detail == "parent"
    assert "Spirula-Rate" not in miss.requests[0].headers


@pytest.mark.threads
def test_a_read_is_charged_until_it_ends_though_its_client_has_gone(site, origin, cleanup):
    parent, child = site
    resource = publish(site, origin.object(16 * SLICE))
    child.request("HEAD", resource.url)
    tgtd = tgtd_of(parent)
    tgtd.suspend()
    try:
        clients = [ask(cleanup, child, resource.url, byte_range(index * SLICE, index * SLICE + 9))
                   for index in range(8)]
        wait_until(lambda: child.metric("transfer_bytes") >= 8 * SLICE, "the reads to start")
        for client in clients:
            reset(client)
        wait_until(lambda: child.metric("connections") == 0, "the clients to go")
        assert child.metric("transfer_bytes") == 8 * SLICE
    finally:
        tgtd.resume()
    wait_until(lambda: child.metric("transfer_bytes") == 0, "the reads to end")
