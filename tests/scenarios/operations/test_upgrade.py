"""The last release's stores open, and its nodes work beside this version's."""

import shutil

import pytest

from harness import KIB, SLICE, Body
from harness.journal import catch_up
from harness.purging import purge
from harness.quirks import LONG_AGO, byte_range
from harness.released import NEWER_OPTIONS, released_build

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

SIZES = (6 * KIB, 3 * SLICE + 9)
GUESSED = {"Cache-Control": None, "Last-Modified": LONG_AGO}


@pytest.fixture(scope="session")
def released():
    return released_build()


@pytest.fixture
def start(released, configure_node):
    """start(role, version, parent=None): a node whose config suits either version."""
    def start(role, version, parent=None):
        node = configure_node(role, parent.as_parent() if parent else "", **NEWER_OPTIONS)
        if parent:
            shutil.copy(parent.settings["secret_file"], node.settings["secret_file"])
        return node.start(executable=released / f"bin/spirula-{role}" if version == "released"
                          else None)
    return start


@pytest.fixture(params=["child", "parent", "iscsi"])
def upgrade(request, start):
    """upgrade(resources, headers): has the release store them, and returns a node of this version
    with the detail by which it reads those records."""
    def upgrade(resources, headers=None):
        writer = start("child" if request.param == "child" else "parent", "released")
        for resource in resources:
            writer.fetch(resource, headers)
        writer.restart()
        if request.param != "iscsi":
            return writer, "disk"
        child = start("child", "current", writer)
        catch_up(writer, [child])
        return child, "iscsi"
    return upgrade


def statuses(resource):
    return [request.status for request in resource.requests]


def test_a_released_record_is_a_hit_within_its_stated_lifetime(upgrade, origin):
    resources = [origin.object(size, headers) for size in SIZES
                 for headers in ({}, {"ETag": None}, {"Vary": "Accept-Encoding"},
                                 {"ETag": 'W/"weak"', "Last-Modified": LONG_AGO},
                                 {"ETag": "unquoted"})]
    node, detail = upgrade(resources)
    for resource in resources:
        assert node.fetch(resource).detail == detail, resource.headers
        assert statuses(resource) == [200], resource.headers


def test_any_other_needs_one_revalidation(upgrade, origin):
    resources = [origin.object(size, headers) for size in SIZES
                 for headers in (GUESSED, {"Age": "4000"})]
    node, _ = upgrade(resources)
    for resource in resources:
        if "Age" in resource.headers:
            resource.headers = {"Age": "0"}
        for _ in range(3):
            node.fetch(resource)
        assert statuses(resource) == [200, 304], resource.headers


def test_a_released_record_may_be_personal_and_gets_no_leniency(upgrade, origin):
    pages = [origin.object(KIB, headers) for headers in (
        GUESSED, {"Cache-Control": None, "ETag": 'W/"weak"'}, {"Age": "4000"})]
    node, _ = upgrade(pages, {"Cookie": "session=alice"})
    origin.close()
    for page in pages:
        for headers in None, {"Cache-Control": "max-stale"}:
            assert node.get(page.url, headers).status >= 500, page.headers


@pytest.mark.parametrize("parent_version, child_version", [("released", "current"),
                                                           ("current", "released")])
def test_a_child_and_a_parent_of_different_versions(start, origin, parent_version, child_version):
    parent = start("parent", parent_version)
    child = start("child", child_version, parent)
    for size in SIZES:
        missed, ranged, published = (origin.object(size) for _ in range(3))
        assert child.fetch(missed).details == ["origin", "parent"]
        assert child.fetch(missed).detail == "memory"
        assert child.get(ranged.url, byte_range(1000, 2000)).body == ranged.body[1000:2000]
        child.fetch(ranged)
        child.fetch(origin.object(size), {"Cookie": "session=alice"})
        parent.fetch(published)
        catch_up(parent, [child])
        assert child.fetch(published).detail == "iscsi"
        assert statuses(missed) == statuses(published) == [200]
        for node in parent, child:
            published.body = Body(size)
            purge(node, published.url)
            child.fetch(published)
