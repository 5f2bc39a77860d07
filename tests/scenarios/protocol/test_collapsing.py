"""Many requests share one fetch, and none holds up another."""

import pytest

from harness import KIB, LAST_CHUNK, MIB, SLICE, Barrier, request_head, response_head, wait_until
from harness.resource import Resource

VALIDATORS = pytest.mark.parametrize("headers", [{}, {"ETag": None}], ids=["etag", "no-etag"])


@pytest.fixture
def ask(cleanup):
    """ask(node, url): a client that has sent its request."""
    def send(node, url, headers=None, **options):
        client = cleanup.enter_context(node.connect(**options))
        client.send(request_head("GET", url, headers))
        return client
    return send


def serve_after(origin, barrier, resource):
    def handler(request):
        yield barrier
        yield from resource(request)
    return origin.serve(handler)


def settle(origin, nodes):
    """Lets the nodes' workers take up the requests that they have been sent."""
    for node in nodes * 4:
        node.fetch(origin.object(1))


@pytest.mark.parametrize("size", [6 * KIB, 5 * SLICE + 1])
@pytest.mark.threads
def test_two_hundred_clients_on_two_children_cause_one_fetch(cluster, origin, ask, size):
    barrier, resource = Barrier(), origin.object(size)
    slow = serve_after(origin, barrier, resource)
    clients = [ask(child, slow.url) for child in cluster.children * 100]
    barrier.wait_for()
    barrier.release()
    for client in clients:
        resource.body.verify(client.receive().pieces)
    assert len(slow.requests) == 1


@VALIDATORS
@pytest.mark.parametrize("framing", ["length", "chunked"])
@pytest.mark.parametrize("size", [20 * KIB, 24 * SLICE])
@pytest.mark.threads
def test_latecomers_get_bytes_as_they_arrive(cluster, origin, ask, headers, framing, size):
    barriers = {size * 3 // 4 + 1: Barrier(), size - 1: Barrier()}
    resource = origin.object(size, headers, framing=framing, pauses=barriers)
    responses = []
    for child in cluster.children * 2:
        responses.append(ask(child, resource.url).receive())
        responses[-1].take(min(barriers))
    for offset, barrier in barriers.items():
        for response in responses:
            assert response.take(offset) == resource.body[:offset]
        barrier.release()
    assert all(response.body == resource.body for response in responses)
    assert len(resource.requests) == 1


def test_waiters_for_an_uncacheable_response_all_go_at_once(cluster, origin, ask):
    first, others = Barrier(), Barrier()
    private = Resource(b"yours alone", {"Cache-Control": "private"})

    def handler(request):
        yield others if first.arrivals else first
        yield from private(request)
    url = origin.serve(handler).url
    clients = [ask(cluster.child, url)]
    first.wait_for()
    clients += [ask(child, url) for child in cluster.children * 3]
    settle(origin, cluster.children)
    assert others.arrivals == 0
    first.release()
    others.wait_for(6)
    others.release()
    assert all(client.receive().body == private.body for client in clients)


@VALIDATORS
@pytest.mark.threads
def test_a_stalled_reader_holds_up_nobody(child, origin, ask, headers):
    barrier = Barrier()
    resource = origin.object(14 * MIB, headers, pauses={KIB: barrier})
    stalled = ask(child, resource.url, receive_buffer=4 * KIB).receive()
    eager = ask(child, resource.url).receive()
    barrier.release()
    resource.body.verify(eager.pieces)
    resource.body.verify(stalled.pieces)
    assert len(resource.requests) == 1


def test_a_waiter_for_a_distant_range_does_not_wait_for_the_bytes_before_it(cluster, origin, ask):
    head, body = Barrier(), Barrier()
    resource = origin.object(64 * MIB, pauses={KIB: body})
    slow = serve_after(origin, head, resource)
    ask(cluster.child, slow.url)
    head.wait_for()
    waiters = [ask(child, slow.url, {"Range": "bytes=-100"}) for child in cluster.children]
    settle(origin, cluster.children)
    head.release()
    for waiter in waiters:
        assert waiter.receive().body == resource.body[-100:]


@pytest.mark.threads
def test_a_fetch_outlives_the_client_that_began_it(child, origin, ask):
    barrier = Barrier()
    resource = origin.object(24 * SLICE, pauses={KIB: barrier})
    leader = ask(child, resource.url)
    leader.receive()
    follower = ask(child, resource.url).receive()
    leader.close()
    barrier.release()
    resource.body.verify(follower.pieces)
    wait_until(lambda: child.holds(resource.url), "the object to be stored")
    assert len(resource.requests) == 1


def test_an_empty_body_of_unannounced_length_reaches_every_waiter(cluster, origin, ask):
    barrier = Barrier()
    head = response_head(200, {"Cache-Control": "max-age=60", "Transfer-Encoding": "chunked"})
    resource = origin.script(barrier, head + LAST_CHUNK)
    clients = [ask(child, resource.url) for child in cluster.children * 4]
    settle(origin, cluster.children)
    barrier.release()
    assert [client.receive().body for client in clients] == [b""] * len(clients)
    assert len(resource.requests) == 1
