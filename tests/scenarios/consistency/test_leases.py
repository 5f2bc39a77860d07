"""While a lease runs a child does not ask, and without one it does not serve."""

import pytest

from harness import CLOSE, SLICE, Barrier, Body, BrokenTransfer, response_head, wait_until
from harness.purging import LEASING, purge, volume_lease_ms, wait_trusting
from harness.quirks import after, ask, in_turn
from harness.resource import Resource

STALE_AT_ONCE = {"Cache-Control": "max-age=0"}
# A loaded test machine must not let a volume lease lapse where that is not the subject.
STEADY = {**LEASING, "volume_lease": "30s"}


@pytest.fixture
def cluster(shared_cluster):
    cluster = shared_cluster(**STEADY)
    wait_trusting(*cluster.children)
    return cluster


@pytest.mark.threads
def test_a_leased_copy_is_served_without_asking_until_it_is_purged(cluster, origin):
    resource = origin.object(headers=STALE_AT_ONCE, path="/leased/a")
    first, second = cluster.children
    for version in 1, 2:
        assert first.fetch(resource).detail == "parent"
        assert first.fetch(resource).detail == "memory"
        assert second.fetch(resource).detail != "memory"
        assert second.fetch(resource).detail == "memory"
        assert len(resource.requests) == version
        resource.body = Body(100)
        purge(second, resource.url)


def test_a_block_read_holds_the_lease_and_so_does_a_siblings_copy(cluster, origin):
    resource = origin.object(headers=STALE_AT_ONCE, path="/leased/a")
    cluster.publish(resource)
    details = [child.fetch(resource).detail for child in cluster.children for _ in range(2)]
    assert details == ["iscsi", "memory", "sibling", "memory"]
    assert len(cluster.parent.logged(resource.url)) == 1


def test_an_ended_lease_is_renewed_by_the_parent_alone(start_cluster, origin):
    cluster = start_cluster(children=1, **{**STEADY, "lease_min": "2s", "lease_max": "2s"})
    child, resource = cluster.child, origin.object(path="/leased/a")
    wait_trusting(child)
    child.fetch(resource)
    wait_until(lambda: not child.holds(resource.url), "the lease to end")
    # The directory may show the same lease ending a moment later, and a block read then serves.
    wait_until(lambda: child.fetch(resource).detail == "parent", "a request to the parent")
    assert cluster.parent.logged(resource.url, 2)[1].result.endswith("/304")
    wait_until(lambda: child.fetch(resource).detail == "memory", "a new lease")
    assert len(resource.requests) == 1


def test_without_a_volume_lease_leased_objects_are_stale(start_cluster, origin):
    cluster = start_cluster(children=1, direct_fallback="no", **LEASING)
    child, leased, plain = cluster.child, origin.object(path="/leased/a"), origin.object()
    child.fetch(leased)
    child.fetch(plain)
    cluster.catch_up()  # a parent leases only what it has stored
    cluster.parent.crash()
    wait_until(lambda: not volume_lease_ms(child), "the volume lease to lapse")
    assert child.get(leased.url, {"Cache-Control": "max-stale"}).status in (502, 504)
    assert child.fetch(plain).detail == "memory"
    cluster.parent.start()
    wait_trusting(child)
    wait_until(lambda: child.get(leased.url).body == leased.body, "the parent to serve again")
    child.wait_holds(leased.url)


@pytest.mark.slow
def test_a_restarted_parent_has_polled_objects_checked_again(start_cluster, origin):
    cluster = start_cluster(children=1, **LEASING)
    child, polled, plain = cluster.child, origin.object(path="/polled/a"), origin.object()
    child.fetch(polled)
    child.fetch(plain)
    cluster.parent.stop()
    polled.body = Body(100)
    wait_until(lambda: not volume_lease_ms(child), "the volume lease to lapse")
    cluster.parent.start()
    wait_trusting(child)
    child.fetch(polled)
    assert child.fetch(plain).detail == "memory"


@pytest.mark.parametrize("directive", ["no-store", "private"])
def test_no_store_and_private_win(cluster, origin, directive):
    resource = origin.object(headers={"Cache-Control": directive}, path="/leased/a")
    for node in cluster.nodes * 2:
        node.fetch(resource)
    assert [request.status for request in resource.requests] == [200] * 6


@pytest.mark.parametrize("status", [200, 404])
@pytest.mark.threads
def test_a_change_at_a_polled_origin_is_pushed(cluster, origin, status):
    resource = origin.object(path="/polled/a")
    for child in cluster.children:
        child.fetch(resource)
    wait_until(lambda: any(request.status == 304 for request in resource.requests), "a poll")
    assert {child.fetch(resource).detail for child in cluster.children} == {"memory"}
    resource.body, resource.status = Body(100), status
    for child in cluster.children:
        wait_until(lambda: child.get(resource.url).body == resource.body, "the change")


@pytest.mark.parametrize("plain, compressed, is_change", [
    ('"a"', '"a-gzip"', False), ('"a"', 'W/"a"', False), ('"b"', '"a-gzip"', True),
    ('"b"', 'W/"a"', True)])
def test_a_range_that_comes_uncompressed_is_a_change_only_with_another_etag(
        cluster, origin, plain, compressed, is_change):
    def answer(request):
        coding = {"ETag": plain} if "Range" in request.headers else {
            "ETag": compressed, "Content-Encoding": "gzip"}
        return [response_head(200, {"Vary": "Accept-Encoding", "Content-Length": 4, **coding}),
                b"body"]
    resource, asked = origin.serve(answer, path="/leased/a"), {"Accept-Encoding": "gzip"}
    cluster.child.get(resource.url, asked)
    cluster.child.wait_holds(resource.url, asked)
    cluster.parent.get(resource.url, {**asked, "Range": "bytes=0-1", "Cache-Control": "no-cache"})
    assert len(resource.requests) == 2
    marker = origin.object(path="/leased/b")
    purge(cluster.parent, marker.url)  # purges reach a child in order
    assert cluster.child.holds(resource.url, asked) != is_change


def test_an_answer_that_a_purge_overtook_makes_the_next_one_no_change(cluster, origin, cleanup):
    barrier, old, new = Barrier(), Resource(Body(100)), Resource(Body(100))
    resource = origin.serve(in_turn(after(barrier, old), new), path="/leased/a")
    early = ask(cleanup, cluster.child, resource.url)
    barrier.wait_for()
    purge(cluster.parent, resource.url)
    barrier.release()
    assert early.receive().body == old.body
    purges = cluster.parent.metric("purges_total")
    assert cluster.child.get(resource.url).body == new.body
    assert cluster.parent.metric("purges_total") == purges


@pytest.mark.parametrize("role", ["child", "parent"])
@pytest.mark.parametrize("has_changed", [False, True])
def test_a_download_outlives_a_purge_only_if_its_start_is_the_same(
        cluster, origin, cleanup, role, has_changed):
    barrier, cut = Barrier(), 2 * SLICE + 9
    body = Body(4 * SLICE)
    first = Resource(body, {"ETag": '"a"'}, pauses={cut: barrier, cut + 1: CLOSE})
    later = Resource(Body(len(body)) if has_changed else body, {"ETag": '"a"'})
    resource = origin.serve(in_turn(first, later), path="/leased/a")
    response = ask(cleanup, getattr(cluster, role), resource.url).receive()
    response.take(cut)
    purge(cluster.parent, resource.url)
    barrier.release()
    if has_changed:
        with pytest.raises(BrokenTransfer) as broken:
            response.take()
        assert broken.value.received == body[:len(broken.value.received)]
    else:
        assert response.body == body


def test_the_lease_field_stays_inside_the_cluster(cluster, origin):
    forged = {**STALE_AT_ONCE, "Spirula-Lease": "3600000"}
    leased, plain = origin.object(path="/leased/a"), origin.object(headers=forged)
    for node in cluster.nodes * 2:
        for resource in leased, plain:
            assert "Spirula-Lease" not in node.fetch(resource).headers
    assert len(leased.requests) == 1 and len(plain.requests) == 6
