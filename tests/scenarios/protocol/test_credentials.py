"""What was fetched with one user's credentials reaches another only as the origin allows."""

import itertools

import pytest

from harness import KIB, SLICE, Barrier, Body, wait_until
from harness.every_route import NAMES, open_route, route_fixture
from harness.node import section
from harness.quirks import LONG_AGO, after, ask, byte_range, refusal, settle
from harness.resource import Resource

route = route_fixture()

COOKIE = {"Cookie": "session=alice"}
AUTHORIZATION = {"Authorization": "Bearer alice"}
CREDENTIALS = [COOKIE, AUTHORIZATION, {"PRIVATE-TOKEN": "alice"}, {"X-Api-Key": "alice"}]

# Pages to which the origin gives no lifetime, or none that is left.
UNPROMISED = {
    "weak-etag": {"Cache-Control": None, "ETag": 'W/"page"'},
    "strong-etag": {"Cache-Control": None},
    "old-date": {"Cache-Control": None, "ETag": None, "Last-Modified": LONG_AGO},
    "etag-and-old-date": {"Cache-Control": None, "Last-Modified": LONG_AGO},
    "expired": {"Cache-Control": "public, max-age=3600", "Age": "4000"},
}


class Personal:
    """Alice's page for a request that names her, and otherwise everyone's, or `error`."""

    def __init__(self, headers, size=KIB, credentials=COOKIE):
        self.credentials = credentials
        self.hers = Resource(Body(size), headers)
        self.everyones = Resource(Body(size), headers)
        self.error = None

    def __call__(self, request):
        if self.error:
            return refusal(self.error)(request)
        is_alice = any("alice" in value for _, value in request.headers.items())
        return (self.hers if is_alice else self.everyones)(request)

    def __repr__(self):
        return f"<{self.path}: {self.hers.headers}, fetched with {self.credentials}>"


def prime_as_alice(route, pages):
    responses = route.prime_each([(page, page.credentials) for page in pages], stored=False)
    assert [response.body for response in responses] == [page.hers.body for page in pages]


def leaks(nodes, pages, headers=None):
    return [(node, page) for node in nodes for page in pages
            if node.get(page.url, headers).body == page.hers.body]


@pytest.mark.parametrize("credentials, fields", [
    (AUTHORIZATION, {"Cache-Control": "private, no-store"}),
    (AUTHORIZATION, {}),
    (COOKIE, {"Cache-Control": "private"}),
    (COOKIE, {"Cache-Control": None}),
], ids=["no-store", "not-public", "private", "no-lifetime"])
def test_a_personal_slice_never_joins_a_shared_object(route, origin, credentials, fields):
    common = {"ETag": None, "Last-Modified": LONG_AGO}
    page = origin.serve(Personal(common, 3 * SLICE))
    page.hers.headers = {**common, **fields}
    route.prime(page, byte_range(0, 100))
    hers = route.node.get(page.url, credentials).body
    for node in route.nodes:
        assert node.get(page.url).body == page.everyones.body
    assert hers == page.hers.body


@pytest.mark.slow
@pytest.mark.parametrize("occasion", ["guess", "max-stale", "stale-if-error", "outage"])
def test_no_leniency_applies_to_a_personal_copy(route, origin, occasion):
    pages = [origin.serve(Personal(headers, credentials=credentials))
             for headers, credentials in itertools.product(UNPROMISED.values(), CREDENTIALS)]
    pages.append(origin.serve(Personal(UNPROMISED["expired"], 2 * SLICE)))
    anonymous = origin.serve(Personal(UNPROMISED["old-date" if occasion == "guess" else "expired"]))
    route.holder.get(anonymous.url)
    prime_as_alice(route, pages)
    headers = {"max-stale": {"Cache-Control": "max-stale"},
               "stale-if-error": {"Cache-Control": "stale-if-error=86400"}}.get(occasion)
    if occasion == "outage":
        origin.close()
    for page in [anonymous, *pages] if occasion == "stale-if-error" else [anonymous]:
        page.error = 500
    assert leaks(route.nodes, pages, headers) == []
    assert route.node.get(anonymous.url, headers).body == anonymous.everyones.body


def test_public_alone_gives_a_personal_copy_no_guessed_lifetime(cluster, origin):
    headers = {"Cache-Control": "public", "Last-Modified": LONG_AGO}
    for credentials in CREDENTIALS:
        page = origin.serve(Personal(headers, credentials=credentials))
        assert cluster.child.get(page.url, credentials).body == page.hers.body
        assert leaks(cluster.nodes, [page]) == []


@pytest.mark.parametrize("rule", ["lifetime", "override", "leased"])
def test_no_rule_lengthens_the_life_of_a_personal_copy(route, origin, rule):
    kinds = itertools.product(("strong-etag", "old-date", "expired"), CREDENTIALS)
    pages = [origin.serve(Personal(UNPROMISED[kind], credentials=credentials), f"/{rule}/{number}")
             for number, (kind, credentials) in enumerate(kinds)]
    prime_as_alice(route, pages)
    assert leaks(route.nodes, pages) == []


def test_a_copy_is_still_personal_at_the_node_that_took_it_over(request, origin):
    """Each node gets its copy, while that is fresh, through a request with no credentials."""
    pages = []
    for route in [open_route(name, request) for name in NAMES]:
        page = origin.serve(Personal({"Cache-Control": "max-age=2"}))
        prime_as_alice(route, [page])
        route.node.get(page.url)
        pages.append((route, page))
    origin.close()
    for route, page in pages:
        wait_until(lambda: not any(node.holds(page.url) for node in route.nodes), "it to expire")
    assert [route.name for route, page in pages for headers in ({}, {"Cache-Control": "max-stale"})
            if leaks(route.nodes, [page], headers)] == []


def test_a_personal_copy_is_not_stored_under_a_shared_key(start_cluster, origin):
    cluster = start_cluster(text=section("rule", origin.url("/mirror-*/*"),
                                         key=origin.url("/any-mirror/$2")))
    for number, credentials in enumerate(CREDENTIALS):
        page = origin.serve(Personal({"Cache-Control": "public, max-age=3600"}),
                            f"/mirror-a/{number}")
        other = origin.object(path=f"/mirror-b/{number}")
        assert cluster.child.get(page.url, credentials).body == page.hers.body
        for node in cluster.nodes:
            node.fetch(other)


@pytest.mark.threads
@pytest.mark.parametrize("kind", UNPROMISED)
def test_a_waiter_is_not_given_a_personal_response(cluster, origin, cleanup, kind):
    barrier, page = Barrier(), Personal(UNPROMISED[kind])
    url = origin.serve(after(barrier, page)).url
    alice = ask(cleanup, cluster.child, url, COOKIE)
    barrier.wait_for()
    others = [ask(cleanup, node, url) for node in cluster.nodes]
    settle(origin, cluster.children)
    barrier.release()
    assert alice.receive().body == page.hers.body
    for client in others:
        assert client.receive().body == page.everyones.body


def test_the_lifetime_that_the_origin_states_still_counts(route, origin):
    asks = [(origin.object(size, {"Cache-Control": "public, max-age=3600"}), credentials)
            for size in (KIB, 2 * SLICE) for credentials in CREDENTIALS]
    route.prime_each(asks)
    for resource, credentials in asks:
        assert route.node.fetch(resource, credentials).detail == route.detail
        assert len(resource.requests) == 1


def test_so_does_its_own_leave_to_serve_stale(route, origin):
    resource = origin.object(KIB, {"Cache-Control": "max-age=3600, stale-if-error=86400",
                                   "Age": "4000"})
    route.prime(resource, COOKIE, stored=False)
    origin.serve(refusal(500), resource.path)
    route.node.fetch(resource, COOKIE)


def test_with_no_lifetime_a_strong_etag_is_revalidated_at_every_use(route, origin):
    strong, weak = (origin.object(KIB, {"Cache-Control": None, "Last-Modified": LONG_AGO, **etag})
                    for etag in ({}, {"ETag": 'W/"page"'}))
    route.prime_each([(strong, COOKIE), (weak, COOKIE)], stored=False)
    for resource in [strong, weak] * 2:
        route.node.fetch(resource, COOKIE)
    assert [request.status for request in strong.requests] == [200, 304, 304]
    assert [request.status for request in weak.requests] == [200, 200, 200]


def test_a_date_does_not_confirm_a_public_copy_to_a_user(cluster, origin):
    """Such an origin answers 304 to anyone who names that date."""
    dated = {"ETag": None, "Cache-Control": "no-cache", "Last-Modified": LONG_AGO}
    public, own = (Resource(Body(3 * SLICE), dated) for _ in range(2))
    resource = origin.serve(
        lambda request: (own if "Cookie" in request.headers else public)(request))
    assert cluster.parent.get(resource.url).body == public.body
    assert cluster.child.get(resource.url, {"Cookie": "user=1"}).body == own.body
