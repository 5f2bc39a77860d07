"""Every wait and every buffer has a bound."""

import time

import pytest

from harness import KIB, MIB, Barrier, BrokenTransfer, wait_until


def test_a_request_that_never_ends_times_out(start_node):
    with start_node(request_timeout="300ms").connect() as client:
        client.send(b"GET http://")
        assert client.receive().status == 408


def test_an_idle_client_is_closed(start_node, origin):
    with start_node(client_timeout="300ms").connect() as client:
        assert client.get(origin.object().url).status == 200
        assert client.read_to_close() == b""


def test_a_client_that_stops_reading_is_dropped(start_node, origin):
    node = start_node(client_timeout="300ms")
    resource = origin.object(1024 * MIB, {"Cache-Control": "no-store"})
    with node.connect() as client:
        response = client.open(resource.url)
        wait_until(lambda: resource.requests[0].finished, "the fetch to be abandoned")
        with pytest.raises(BrokenTransfer):
            response.take()


def test_a_silent_origin_is_a_gateway_timeout(start_node, origin):
    assert start_node(upstream_timeout="300ms").get(origin.script(Barrier()).url).status == 504


@pytest.mark.slow
def test_an_origin_that_stalls_midway_breaks_the_transfer(start_node, origin):
    resource = origin.object(20 * KIB, pauses={10 * KIB: Barrier()})
    with pytest.raises(BrokenTransfer) as broken:
        start_node(upstream_timeout="500ms").get(resource.url)
    assert broken.value.received == resource.body[:10 * KIB]


def wait_stalled(request):
    """Returns how much the origin had sent when it could send no more."""
    def is_stalled():
        before = request.sent
        time.sleep(0.3)
        return request.sent == before
    wait_until(is_stalled, "the origin to be held up")
    return request.sent


@pytest.mark.slow
@pytest.mark.parametrize("directive", ["no-store", "max-age=3600"])
def test_a_slow_client_slows_the_origin(start_cluster, origin, directive):
    """The body is larger than any tier, so it has nowhere to go but to the client."""
    cluster = start_cluster(children=1, memory_size="8M", store_size="32M")
    resource = origin.object(256 * MIB, {"Cache-Control": directive})
    with cluster.child.connect(receive_buffer=64 * KIB) as client:
        response = client.open(resource.url)
        assert wait_stalled(resource.requests[0]) < 128 * MIB
        resource.body.verify(response.pieces)


def test_the_memory_tier_keeps_to_its_budget(start_node, origin):
    node = start_node(memory_size="8M", store_size=0)
    resources = [origin.object(100 * KIB) for _ in range(300)]
    for resource in resources:
        node.fetch(resource)
    assert 4 * MIB < node.metric("memory_bytes") <= 8 * MIB
    assert node.metric("memory_evictions_total") > 200
    assert 40 < sum(node.holds(resource.url) for resource in resources) < 82
