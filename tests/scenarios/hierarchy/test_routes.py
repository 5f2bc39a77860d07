"""What holds wherever a child finds a response."""

import time

import pytest

from harness import CLOSE, KIB, MIB, SLICE, BrokenTransfer, wait_until

LOG_CODES = {
    "memory": ("TCP_MEM_HIT/200", "HIER_NONE"),
    "disk": ("TCP_HIT/200", "HIER_NONE"),
    "sibling": ("TCP_MISS/200", "SIBLING_HIT"),
    "iscsi": ("TCP_MISS/200", "PARENT_HIT"),
    "parent": ("TCP_MISS/200", "_PARENT"),
}


@pytest.mark.parametrize("size", [0, 1, 6 * KIB, SLICE, SLICE + 1, 3 * MIB + 17])
@pytest.mark.threads
def test_a_stored_object_is_served_without_the_origin(route, origin, size):
    resource = origin.object(size)
    route.prime(resource)
    assert route.node.fetch(resource).detail == route.name
    assert len(resource.requests) == 1


@pytest.mark.parametrize("framing", ["chunked", "close"])
@pytest.mark.parametrize("size", [10 * KIB, 2 * SLICE + 5])
def test_a_body_of_unannounced_length_is_stored(route, origin, framing, size):
    resource = origin.object(size, framing=framing)
    assert route.prime(resource).body == resource.body
    assert route.node.fetch(resource).detail == route.name
    assert len(resource.requests) == 1


def test_end_to_end_fields_are_kept_and_hop_by_hop_fields_are_not(route, origin):
    resource = origin.object(headers=[("X-Kept", "one"), ("X-Kept", "two"), ("X-Hop", "1"),
                                      ("Connection", "X-Hop"), ("Age", "100")])
    route.prime(resource)
    headers = route.node.fetch(resource).headers
    assert headers["X-Kept"] == "one, two"
    assert headers["ETag"] == resource.etag
    assert "X-Hop" not in headers
    assert 100 <= int(headers["Age"]) < 200


def test_head_has_no_body(route, origin):
    resource = origin.object()
    route.prime(resource)
    with route.node.connect() as client:
        head = client.request("HEAD", resource.url)
        assert (head.status, head.headers["Content-Length"]) == (200, str(len(resource.body)))
        assert client.get(resource.url).body == resource.body
    assert len(resource.requests) == 1


def test_the_access_log_and_the_counters_name_the_route(route, origin):
    resource = origin.object(headers={"Content-Type": "text/plain; charset=utf-8"})
    route.prime(resource)
    url = resource.url
    result, hierarchy = LOG_CODES[route.name]
    before = route.node.metric("responses_total", tier=route.name)
    route.node.fetch(resource)

    def lines():
        return [line for line in route.node.logged(url) if line.result == result]
    line = wait_until(lines, f"{result} in the access log")[-1]
    assert line.hierarchy.partition("/")[0].endswith(hierarchy)
    assert (line.client, line.method, line.content_type) == ("127.0.0.1", "GET", "text/plain")
    assert len(resource.body) < int(line.size) < len(resource.body) + KIB
    assert abs(float(line.time) - time.time()) < 60 and int(line.elapsed) >= 0
    assert route.node.metric("responses_total", tier=route.name) > before


@pytest.mark.parametrize("directive", ["private", "no-store"])
def test_what_a_shared_cache_may_not_store_is_fetched_again(route, origin, directive):
    resource = origin.object(headers={"Cache-Control": f"max-age=3600, {directive}"})
    route.prime(resource, stored=False)
    assert route.node.fetch(resource).details[0] == "origin"
    assert [request.status for request in resource.requests] == [200, 200]


def test_an_answer_to_credentials_is_not_given_to_others(route, origin):
    resource = origin.object()
    route.prime(resource, {"Authorization": "Basic dGVzdDp0ZXN0"}, stored=False)
    resource.body = b"for everyone"
    route.node.fetch(resource)


@pytest.mark.threads
def test_a_stale_object_that_changed_is_replaced(route, origin):
    resource = origin.object(headers={"Age": "4000"})
    route.prime(resource, stored=False)
    resource.body, resource.headers = b"second edition", {}
    route.node.fetch(resource)
    route.node.fetch(resource)
    assert len(resource.requests) == 2


def test_a_stale_object_that_is_unchanged_does_not_cross_again(route, origin):
    resource = origin.object(headers={"Age": "4000"})
    route.prime(resource, stored=False)
    resource.headers = {"Age": "0"}
    route.node.fetch(resource)
    assert [request.status for request in resource.requests] == [200, 304]
    assert resource.requests[1].headers["If-None-Match"] == resource.etag


@pytest.mark.slow
@pytest.mark.parametrize("framing", ["length", "chunked"])
@pytest.mark.parametrize("size", [20 * KIB, 3 * SLICE])
def test_a_body_that_ends_early_is_never_served_as_whole(route, origin, framing, size):
    resource = origin.object(size, framing=framing, pauses={size - 100: CLOSE})
    with pytest.raises(BrokenTransfer):
        route.prime(resource)
    resource.pauses = {}
    route.node.fetch(resource)
    assert len(resource.requests) > 1
