"""One client, one connection or one odd response does no harm to the others."""

import contextlib

import pytest

from harness import (CLOSE, KIB, MIB, RESET, SLICE, Barrier, Body, request_head, response_head,
                     wait_until)
from harness.every_route import RULED, route_fixture
from harness.purging import wait_trusting
from harness.quirks import PROMPTLY, after, ask, in_turn, refusal, reset, settle
from harness.resource import Resource

route = route_fixture()

STALL_S = 0.2


@pytest.fixture
def impatient(shared_cluster):
    return shared_cluster(stall_timeout=f"{STALL_S * 1000:.0f}ms")


def hangs_once(origin, where, headers=None):
    """Only the first connection hangs: before the head, or at an offset of the body."""
    barrier, body = Barrier(), Body(4 * SLICE)
    sound = Resource(body, headers)
    resource = origin.serve(in_turn(after(barrier, sound) if where == "head"
                                    else Resource(body, headers, pauses={where: barrier}), sound))
    resource.body, resource.barrier = body, barrier
    return resource


@pytest.mark.parametrize("where, headers", [("head", {}), (SLICE + 99, {}), (99, {"ETag": None})],
                         ids=["head", "body", "body-no-validator"])
def test_a_retry_does_not_join_a_hung_fetch(impatient, origin, cleanup, where, headers):
    resource = hangs_once(origin, where, headers)
    with impatient.child.connect(timeout=2 * STALL_S) as client, contextlib.suppress(TimeoutError):
        client.get(resource.url)
    resource.barrier.wait_for()
    for retry in [ask(cleanup, node, resource.url) for node in impatient.nodes]:
        assert retry.receive().body == resource.body


@pytest.mark.threads
def test_those_who_joined_a_fetch_with_no_head_try_for_themselves(impatient, origin, cleanup):
    resource = hangs_once(origin, "head")
    ask(cleanup, impatient.child, resource.url)
    resource.barrier.wait_for()
    for waiter in [ask(cleanup, node, resource.url) for node in impatient.nodes]:
        assert waiter.receive().body == resource.body


def test_a_body_that_hangs_is_asked_for_again(impatient, origin, cleanup):
    resources = [hangs_once(origin, SLICE + 99) for _ in impatient.nodes]
    clients = [ask(cleanup, node, resource.url)
               for node, resource in zip(impatient.nodes, resources)]
    for client, resource in zip(clients, resources):
        assert client.receive().body == resource.body


def check_the_laggard_holds_nobody(cleanup, origin, nodes, size, headers, framing):
    barrier = Barrier()
    resource = origin.object(size, headers, framing=framing, pauses={KIB: barrier})
    laggard = ask(cleanup, nodes[0], resource.url, receive_buffer=64 * KIB).receive()
    joined = ask(cleanup, nodes[0], resource.url).receive()
    barrier.release()
    resource.body.verify(joined.pieces)
    for node in nodes[1:]:
        resource.body.verify(ask(cleanup, node, resource.url).receive().pieces)
    resource.body.verify(laggard.pieces)


LAGGING = pytest.mark.parametrize("headers, framing", [({"ETag": None}, "length"), ({}, "chunked")],
                                  ids=["no-validator", "chunked"])


@LAGGING
def test_a_client_that_reads_nothing_holds_nobody(start_cluster, origin, cleanup, headers, framing):
    children = start_cluster(store_size="500M").children
    check_the_laggard_holds_nobody(cleanup, origin, children, 96 * MIB, headers, framing)


@LAGGING
@pytest.mark.threads
def test_nor_where_there_is_no_store_to_leave_its_bytes_in(start_node, origin, cleanup, headers,
                                                           framing):
    node = start_node(store_size=0, memory_size="8M")
    check_the_laggard_holds_nobody(cleanup, origin, [node], 48 * MIB, headers, framing)


@pytest.mark.parametrize("answer", [
    pytest.param([CLOSE], id="close", marks=pytest.mark.threads),
    pytest.param([RESET], id="reset"),
    pytest.param([b"not HTTP\r\n\r\n", CLOSE], id="garbage"),
    pytest.param([response_head(400, {"Content-Length": 0})], id="400"),
    pytest.param([response_head(500, {"Content-Length": 0})], id="500"),
])
def test_a_waiter_does_not_share_the_fate_of_an_odd_request(cluster, origin, cleanup, answer):
    barrier, file = Barrier(), Resource(Body(KIB))
    resource = origin.serve(
        lambda request: [barrier, *answer] if "X-Odd" in request.headers else file(request))
    odd = ask(cleanup, cluster.child, resource.url, {"X-Odd": "yes"})
    barrier.wait_for()
    waiters = [ask(cleanup, node, resource.url) for node in cluster.nodes]
    settle(origin, cluster.children)
    barrier.release()
    for waiter in waiters:
        assert waiter.receive().body == file.body
    odd.receive().take()


def with_fields(origin, count):
    fields = {"Content-Length": 4, "Cache-Control": "max-age=3600"}
    fields |= {f"X-Field-{number}": number for number in range(count - len(fields))}
    resource = origin.script(response_head(200, fields) + b"body")
    resource.body, resource.last_field = b"body", list(fields)[-1]
    return resource


def check_the_parent_is_in_use(child, origin):
    assert child.fetch(origin.object(1)).details == ["origin", "parent"]


@pytest.mark.parametrize("direct_fallback", ["yes", "no"])
def test_a_response_with_many_fields_does_not_count_against_the_parent(shared_cluster, origin,
                                                                       direct_fallback):
    child = shared_cluster(**({} if direct_fallback == "yes" else {"direct_fallback": "no"})).child
    for count in 254, 256:
        resource = with_fields(origin, count)
        response = child.fetch(resource)
        check_the_parent_is_in_use(child, origin)
        assert response.detail == "parent" and resource.last_field in response.headers
    assert child.get(with_fields(origin, 400).url).status == 502
    check_the_parent_is_in_use(child, origin)


def test_a_response_with_many_fields_comes_by_every_route(route, origin):
    resource = with_fields(origin, 256)
    assert route.prime(resource, stored=False).status == 200
    response = route.node.fetch(resource)
    assert resource.last_field in response.headers and len(resource.requests) == 1


@pytest.mark.parametrize("framing, start", [({"Content-Length": MIB}, b"part"),
                                            ({"Transfer-Encoding": "chunked"}, b"4\r\npart\r\n")],
                         ids=["length", "chunked"])
@pytest.mark.parametrize("ending", ["reset", "close"])
def test_nor_does_a_clients_cut_upload(cluster, origin, framing, start, ending):
    child, url = cluster.child, origin.object().url
    before = cluster.parent.metric("requests_total")
    with child.connect() as client:
        client.send(request_head("PUT", url, framing) + start)
        wait_until(lambda: cluster.parent.metric("requests_total") > before, "the upload to start",
                   PROMPTLY)
        if ending == "reset":
            reset(client)
    for _ in range(8):
        check_the_parent_is_in_use(child, origin)


@pytest.mark.parametrize("status", [401, 403, 406, 429])
@pytest.mark.parametrize("at", ["parent", "child"])
def test_a_refusal_of_one_client_purges_nothing(shared_cluster, origin, at, status):
    cluster = shared_cluster(**RULED)
    wait_trusting(*cluster.children)
    page = Resource(Body(KIB), {"Cache-Control": "max-age=0"})
    resource = origin.serve(lambda request: (
        refusal(status) if "User-Agent" in request.headers else page)(request), "/leased/page")
    resource.body = page.body
    for node in cluster.nodes:
        node.fetch(resource)
    purges = cluster.parent.metric("purges_total")
    refused = getattr(cluster, at).get(resource.url, {"User-Agent": "robot",
                                                      "Cache-Control": "no-cache"})
    assert refused.status == status
    assert cluster.parent.metric("purges_total") == purges
    for node in cluster.nodes:
        wait_until(lambda: node.holds(resource.url), f"{node} to hold it still", PROMPTLY)
        node.fetch(resource)
    assert [request.status for request in resource.requests] == [200, status]
