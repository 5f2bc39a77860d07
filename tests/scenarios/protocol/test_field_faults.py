"""Faults that other caches have shipped."""

import gzip

import psutil
import pytest

from harness import KIB, MIB, SLICE, Barrier, Body, free_address, request_head, wait_until
from harness.node import section
from harness.resource import Resource


@pytest.mark.parametrize("framing", ["length", "chunked", "close"])
def test_bodies_that_end_at_the_edge_of_a_slice(route, origin, framing):
    for size in (0, SLICE - 1, SLICE, SLICE + 1, 2 * SLICE, 3 * SLICE):
        resource = origin.object(size, framing=framing)
        assert route.prime(resource).body == resource.body
        assert route.node.fetch(resource).detail == route.name, size
        assert len(resource.requests) == 1, size


def test_a_revalidated_large_body_does_not_cross_again(route, origin):
    resource = origin.object(3 * SLICE, {"Age": "4000"})
    route.prime(resource, stored=False)
    resource.headers = {"Age": "0"}
    route.node.fetch(resource)
    assert [request.status for request in resource.requests] == [200, 304]


@pytest.mark.parametrize("size", [6 * KIB, 2 * SLICE])
def test_each_client_gets_its_own_variant(route, origin, size):
    text, vary = bytes(Body(size)), {"Vary": "Accept-Encoding"}
    plain = Resource(text, vary)
    packed = Resource(gzip.compress(text, 1), {**vary, "Content-Encoding": "gzip"})

    def negotiate(request):
        return (packed if "Accept-Encoding" in request.headers else plain)(request)
    resource = origin.serve(negotiate)
    clients = [({"Accept-Encoding": "gzip"}, packed), ({}, plain)]
    for headers, variant in clients:
        assert route.prime(resource, headers).body == variant.body
    for headers, variant in clients:
        response = route.node.get(resource.url, headers)
        assert (response.detail, response.body) == (route.name, variant.body)
    assert len(resource.requests) == 2


def test_ten_pipelined_hits_and_slow_misses(route, origin):
    barrier = Barrier()
    resources = []
    for size in (1, 6 * KIB, 2 * SLICE, 0, SLICE):
        resources += [origin.object(size), origin.object(pauses={100: barrier})]
        route.prime(resources[-2])
    with route.node.connect() as client:
        responses = client.pipeline([resource.url for resource in resources])
        assert next(responses).body == resources[0].body
        barrier.wait_for()
        barrier.release()
        assert [response.body for response in responses] == [r.body for r in resources[1:]]


def test_expect_gets_its_answer_before_the_body_is_sent(child, origin):
    resource = origin.object()
    with child.connect() as client:
        client.send(request_head("POST", resource.url,
                                 {"Expect": "100-continue", "Content-Length": 4}))
        assert client.receive(skip_interim=False).status == 100
        client.send(b"data")
        assert client.receive().body == resource.body
    assert resource.requests[0].body == b"data"


def test_a_url_that_names_the_proxy_is_an_error(start_node, origin):
    node = start_node(store_size=0)
    assert node.get(f"http://{node.http}/").status >= 400
    resource = origin.object()
    with node.connect(source=node.http.host) as client:
        assert client.get(resource.url).body == resource.body


def test_two_proxies_that_are_each_others_parent(start_node, origin):
    addresses = [free_address(), free_address()]
    nodes = [start_node(text=section("parent", other.host, http_port=other.port, tls="no"),
                        host=own.host, http_listen=own, parent_access="http", store_size=0)
             for own, other in (addresses, addresses[::-1])]
    response = nodes[0].get(origin.object().url)
    assert response.status >= 400 and "loop" in response.text


@pytest.mark.parametrize("role", ["child", "parent"])
def test_a_store_that_cannot_be_written_still_serves(start_node, origin, role):
    node = start_node(role, memory_size=0)
    stored = origin.object(MIB)
    node.fetch(stored)
    node.wait_holds(stored.url)
    node.restart()
    node.process.rlimit(psutil.RLIMIT_FSIZE, (64 * KIB, 64 * KIB))

    def misses_until_noticed():
        node.fetch(origin.object(3 * SLICE))
        return "File too large" in node.admin_get("/status").text
    wait_until(misses_until_noticed, "the status to name the failure")
    assert "File too large" in node.log()
    node.fetch(origin.object(8 * MIB))
    assert node.fetch(stored).detail == "disk"
