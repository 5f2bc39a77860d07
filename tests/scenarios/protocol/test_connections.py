"""Keep-alive, pipelining and framing, on both sides of a node."""

import pytest

from harness import CLOSE, KIB, LAST_CHUNK, MIB, Barrier, Body, chunk, request_head, response_head

UNCACHEABLE = {"Cache-Control": "no-store"}


def test_one_connection_on_each_side_carries_many_requests(child, origin):
    resources = [origin.object() for _ in range(20)]
    with child.connect() as client:
        for resource in resources:
            assert client.get(resource.url).body == resource.body
    # Each of the parent's workers has a pool of its own.
    assert len({request.connection for request in origin.requests}) <= 2


@pytest.mark.parametrize("version, headers", [("HTTP/1.1", {"Connection": "close"}),
                                              ("HTTP/1.0", {})])
def test_a_client_that_does_not_keep_alive_is_closed(child, origin, version, headers):
    resource = origin.object()
    with child.connect() as client:
        assert client.get(resource.url, headers, version=version).body == resource.body
        assert client.read_to_close() == b""


def test_an_old_client_gets_no_chunks(child, origin):
    resource = origin.object(MIB, UNCACHEABLE, framing="chunked")
    response = child.get(resource.url, version="HTTP/1.0")
    assert "Transfer-Encoding" not in response.headers
    assert response.body == resource.body


def test_a_close_delimited_body_does_not_cost_the_client_its_connection(child, origin):
    resource = origin.object(MIB, UNCACHEABLE, framing="close")
    with child.connect() as client:
        for _ in range(2):
            assert client.get(resource.url).body == resource.body


def test_pipelined_hits_and_slow_misses_are_answered_in_order(cluster, child, origin):
    slow = Barrier()
    resources = [origin.object(pauses={0: slow} if number % 3 == 0 else None)
                 for number in range(10)]
    cluster.publish(*resources[1::3])
    for resource in resources[2::3]:
        child.fetch(resource)
    with child.connect() as client:
        responses = client.pipeline([resource.url for resource in resources])
        slow.wait_for()
        slow.release()
        for number, (resource, response) in enumerate(zip(resources, responses)):
            assert response.body == resource.body
            assert response.detail == ["parent", "iscsi", "memory"][number % 3]


def test_a_request_may_arrive_a_byte_at_a_time(child, origin):
    resource = origin.object()
    with child.connect() as client:
        for byte in request_head("GET", resource.url):
            client.send(bytes([byte]))
        assert client.receive().body == resource.body


@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_bytes_reach_the_client_while_the_origin_is_still_sending(child, origin, framing):
    midway = Barrier()
    resource = origin.object(100 * KIB, framing=framing, pauses={10 * KIB: midway})
    with child.connect() as client:
        response = client.open(resource.url)
        assert response.take(10 * KIB) == resource.body[:10 * KIB]
        midway.release()
        assert response.body == resource.body


def test_an_upstream_connection_that_closed_while_idle_is_not_an_error(child, origin):
    resource = origin.script(response_head(200, {"Content-Length": 2, **UNCACHEABLE}), b"ok", CLOSE)
    with child.connect() as client:
        assert [client.get(resource.url).body for _ in range(10)] == [b"ok"] * 10


@pytest.mark.parametrize("chunked", [False, True])
def test_a_request_body_reaches_the_origin(child, origin, chunked):
    sink = origin.script(response_head(204))
    upload = Body(2 * MIB + 1)
    with child.connect() as client:
        if chunked:
            client.send(request_head("POST", sink.url, {"Transfer-Encoding": "chunked"}))
            client.send(b"".join(map(chunk, upload.pieces())) + LAST_CHUNK)
            response = client.receive()
        else:
            response = client.request("POST", sink.url, body=upload)
    assert response.status == 204
    assert sink.requests[0].body == upload


def test_a_malformed_request_is_refused(child):
    with child.connect() as client:
        client.send(b"this is not HTTP\r\n\r\n")
        assert client.receive().status == 400


def test_each_node_adds_itself_to_via_and_cache_status(child, origin):
    resource = origin.object(headers={"Via": "1.1 upstream", "Cache-Status": "upstream; hit"})
    response = child.fetch(resource)
    assert response.details == [None, "origin", "parent"]
    via = response.headers.members("Via")
    assert len(set(via)) == 3 and via[0] == "1.1 upstream"
    assert resource.requests[0].headers.members("Via") == via[:0:-1]
    assert resource.requests[0].target == resource.path
