"""RFC 9111 and its extensions, through a child and its parent. Age makes responses stale."""

import time
from email.utils import formatdate

import pytest

from harness import CLOSE, Barrier, Body, request_head, response_head, wait_until

DAY = 86400


def date(offset):
    return formatdate(time.time() + offset, usegmt=True)


def control(directives, **fields):
    return {"Cache-Control": directives,
            **{name.replace("_", "-"): value for name, value in fields.items()}}


def stale(directives=""):
    """100 seconds past its lifetime."""
    return control(f"max-age=100, {directives}", Age=200)


LOGIN = {"Authorization": "Basic YTpi"}
OLD = date(-100 * DAY)

# name: status, response fields, fields of the first and second request, whether the second is a hit
REUSE = {
    "max-age": (200, control("max-age=100", Age=50), {}, {}, True),
    "aged": (200, stale(), {}, {}, False),
    "old-date": (200, control("max-age=100", Date=date(-200)), {}, {}, False),
    "s-maxage-longer": (200, control("max-age=0, s-maxage=100"), {}, {}, True),
    "s-maxage-shorter": (200, control("max-age=100, s-maxage=0"), {}, {}, False),
    "expires": (200, control(None, Expires=date(DAY)), {}, {}, True),
    "expired": (200, control(None, Expires=date(-DAY)), {}, {}, False),
    "bad-expires": (200, control(None, Expires="0", Last_Modified=OLD), {}, {}, False),
    "max-age-over-expires": (200, control("max-age=100", Expires=OLD), {}, {}, True),
    "heuristic": (200, control(None, Last_Modified=OLD), {}, {}, True),
    "heuristic-capped": (200, control(None, Last_Modified=OLD, Age=2 * DAY), {}, {}, False),
    "heuristic-404": (404, control(None, Last_Modified=OLD), {}, {}, False),
    "heuristic-302": (302, control(None, Last_Modified=OLD), {}, {}, False),
    "explicit-302": (302, {}, {}, {}, True),
    "never-429": (429, {}, {}, {}, False),
    "no-lifetime": (200, control(None), {}, {}, False),
    "no-store": (200, control("max-age=100, No-Store"), {}, {}, False),
    "private": (200, control("max-age=100, private"), {}, {}, False),
    "no-cache": (200, control("max-age=100, no-cache"), {}, {}, False),
    "must-understand": (200, control("max-age=100, no-store, must-understand"), {}, {}, True),
    "vary-star": (200, {"Vary": "*"}, {}, {}, False),
    "vary-same": (200, {"Vary": "Foo"}, {"Foo": 1}, {"Foo": 1}, True),
    "vary-other": (200, {"Vary": "Foo"}, {"Foo": 1}, {"Foo": 2}, False),
    "ask-no-cache": (200, {}, {}, control("no-cache"), False),
    "ask-pragma": (200, {}, {}, {"Pragma": "no-cache"}, False),
    "ask-no-store": (200, {}, control("no-store"), {}, False),
    "ask-max-age": (200, {"Age": 50}, {}, control("max-age=10"), False),
    "ask-min-fresh": (200, {}, {}, control("min-fresh=4000"), False),
    "ask-max-stale": (200, stale(), {}, control("max-stale=1000"), True),
    "ask-max-stale-short": (200, stale(), {}, control("max-stale=10"), False),
    "must-revalidate": (200, stale("must-revalidate"), {}, control("max-stale"), False),
    "authorized": (200, {}, LOGIN, {}, False),
    "authorized-public": (200, control("max-age=100, public"), LOGIN, {}, True),
    "authorized-s-maxage": (200, control("s-maxage=100"), LOGIN, {}, True),
}


@pytest.mark.parametrize("case", REUSE)
def test_what_is_reused(child, origin, case):
    status, fields, first, second, is_hit = REUSE[case]
    resource = origin.object(100, fields, status=status)
    for asked in first, second:
        response = child.get(resource.url, asked)
        assert (response.status, response.body) == (status, resource.body)
    assert len(resource.requests) == (1 if is_hit else 2)


def test_only_if_cached_never_reaches_the_origin(child, origin):
    assert child.get(origin.object().url, control("only-if-cached")).status == 504
    assert origin.requests == []


def test_a_304_updates_the_stored_fields(child, origin):
    resource = origin.object(100, {**stale(), "Kept": "old", "Changed": "old"})
    child.fetch(resource)
    resource.headers = {"Changed": "new", "Content-Length": 5}
    for _ in range(2):
        fields = child.fetch(resource).headers
        assert (fields["Kept"], fields["Changed"]) == ("old", "new")
    assert [request.status for request in resource.requests] == [200, 304]


@pytest.mark.parametrize("asked, status", [
    ({"If-None-Match": '"b", W/"a"'}, 304),
    ({"If-None-Match": "*"}, 304),
    ({"If-None-Match": '"b"', "If-Modified-Since": OLD}, 200),
    ({"If-Modified-Since": OLD}, 304),
    ({"If-Modified-Since": date(-200 * DAY)}, 200),
    ({"If-Modified-Since": "yesterday"}, 200),
])
def test_the_cache_judges_conditions(child, origin, asked, status):
    resource = origin.object(100, {"ETag": '"a"', "Last-Modified": OLD})
    child.fetch(resource)
    response = child.get(resource.url, asked)
    assert (response.status, response.headers["ETag"]) == (status, '"a"')
    assert len(resource.requests) == 1


def test_head_is_answered_from_a_get_but_not_the_reverse(child, origin):
    resource = origin.object(100)
    with child.connect() as client:
        for method, body in ("HEAD", b""), ("GET", resource.body), ("HEAD", b""):
            response = client.request(method, resource.url)
            assert (response.headers["Content-Length"], response.body) == ("100", body)
    assert [request.method for request in resource.requests] == ["HEAD", "GET"]


@pytest.mark.parametrize("method", ["POST", "DELETE", "M-SEARCH"])
def test_an_unsafe_method_invalidates_on_every_route(route, origin, method):
    resource = origin.object()
    route.prime(resource)
    resource.body = Body(200)
    assert route.node.request(method, resource.url, body=b"x").status == 200
    route.node.fetch(resource)


@pytest.mark.parametrize("status, field, same_origin, is_kept", [
    (201, "Location", True, False), (200, "Content-Location", True, False),
    (201, "Location", False, True), (500, "Location", True, True),
])
def test_a_response_invalidates_what_it_names(cluster, start_origin, origin, status, field,
                                              same_origin, is_kept):
    named = (origin if same_origin else start_origin()).object()
    cluster.publish(named)
    form = origin.script(response_head(status, {field: named.url, "Content-Length": 0}))
    cluster.child.request("POST", form.url, body=b"x")
    cluster.child.fetch(named)
    assert len(named.requests) == (1 if is_kept else 2)


@pytest.mark.parametrize("version, statuses", [("HTTP/1.1", [102, 103]), ("HTTP/1.0", [])])
def test_interim_responses_are_forwarded_and_not_stored(child, origin, version, statuses):
    resource = origin.script(response_head(102), response_head(103, {"Link": "</a>"}),
                             response_head(200, control("max-age=100", Content_Length=2)), b"ok")
    first, second = child.get(resource.url, version=version), child.get(resource.url)
    assert [interim.status for interim in first.interim] == statuses
    assert all(hint.headers["Link"] == "</a>" for hint in first.interim[1:])
    assert (second.interim, second.detail, second.body) == ([], "memory", b"ok")
    assert "Link" not in first.headers and "Link" not in second.headers


def test_stale_while_revalidate_does_not_wait_for_the_origin(child, origin):
    resource = origin.object(100, stale("stale-while-revalidate=1000"))
    old = child.fetch(resource).body
    barrier = Barrier()
    resource.body, resource.headers, resource.pauses = Body(200), {}, {0: barrier}
    assert child.get(resource.url).body == old
    barrier.wait_for()
    barrier.release()
    wait_until(lambda: child.get(resource.url).body == resource.body, "the refreshed copy")


@pytest.mark.parametrize("directives, failure, status", [
    ("stale-if-error=1000", 503, 200), ("stale-if-error=10", 503, 503), ("", 503, 503),
    ("stale-if-error=1000", 404, 404), ("", None, 200), ("must-revalidate", None, 504),
])
def test_a_stale_copy_stands_in_only_where_allowed(child, origin, directives, failure, status):
    resource = origin.object(100, stale(directives))
    child.fetch(resource)
    origin.script(response_head(failure, {"Content-Length": 0}) if failure else CLOSE,
                  path=resource.path)
    response = child.get(resource.url)
    assert response.status == status
    assert (response.body == resource.body) == (status == 200)


def test_a_cookie_is_not_stored_on_any_route(route, origin):
    resource = origin.object(headers={"Set-Cookie": "user=first"})
    route.prime(resource)
    response = route.node.fetch(resource)
    assert response.detail == route.name and "Set-Cookie" not in response.headers


def test_a_cookie_in_a_304_goes_only_to_the_client_that_asked(child, origin):
    resource = origin.object(100, stale())
    child.fetch(resource)
    resource.headers = {"Set-Cookie": "user=second"}
    assert child.fetch(resource).headers["Set-Cookie"] == "user=second"
    assert "Set-Cookie" not in child.fetch(resource).headers


def test_a_cookie_does_not_reach_collapsed_clients(cluster, origin):
    barrier = Barrier()
    resource = origin.object(100, {"Set-Cookie": "user=first"}, pauses={50: barrier})
    with cluster.child.connect() as first:
        assert first.open(resource.url).headers["Set-Cookie"] == "user=first"
        for node in cluster.nodes:
            with node.connect() as other:
                other.send(request_head("GET", resource.url))
                assert "Set-Cookie" not in other.receive().headers
        barrier.release()
    assert len(resource.requests) == 1
