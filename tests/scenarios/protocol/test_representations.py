"""Every complete response is one representation, and one that its client could have been given."""

import contextlib
import gzip

import pytest

from harness import KIB, MIB, SLICE, Barrier, Body, request_head, response_head, wait_until
from harness.every_route import RULED, open_route, route_fixture
from harness.node import section
from harness.origin import Origin
from harness.purging import purge, wait_trusting
from harness.quirks import LONG_AGO, PROMPTLY, byte_range, in_turn, reset
from harness.resource import Resource
from harness.wire import Headers

route = route_fixture()

GZIP = {"Accept-Encoding": "gzip"}
VARY = {"Vary": "Accept-Encoding"}


@pytest.fixture(scope="module")
def text():
    """2 MB, and the 1 MB that it compresses to."""
    plain = bytes(Body(MIB)).hex().encode()
    return plain, gzip.compress(plain, 1)


def negotiate(origin, plain, packed):
    return origin.serve(lambda request: (
        packed if "gzip" in request.headers.get("Accept-Encoding", "") else plain)(request))


def coding_and_body(response):
    assert response.status == 200, response
    return response.headers.get("Content-Encoding"), response.body


@pytest.mark.parametrize("packed_vary", [{}, VARY], ids=["no-vary", "vary-if-packed"])
def test_a_compressed_answer_never_fills_a_plain_file(route, origin, text, packed_vary):
    plain, packed = text
    same = {"ETag": '"same"'}
    resource = negotiate(origin, Resource(plain, same), Resource(
        packed, {**same, **packed_vary, "Content-Encoding": "gzip"}, framing="chunked",
        ranges=False))
    assert route.prime(resource, byte_range(0, 100)).body == plain[:100]
    is_either = coding_and_body(route.node.get(resource.url, GZIP)) in [(None, plain),
                                                                        ("gzip", packed)]
    assert is_either
    for node in route.nodes:
        response = node.get(resource.url)
        assert "Content-Encoding" not in response.headers
        assert response.body == plain


def test_a_coding_varies_though_the_origin_does_not_say_so(route, origin):
    pairs = [(Resource(Body(size)), Resource(Body(size), {"Content-Encoding": "gzip"}))
             for size in (6 * KIB, 2 * SLICE)]
    resources = [negotiate(origin, *pair) for pair in pairs]
    route.prime_each([(resource, GZIP) for resource in resources])
    for resource, (plain, packed) in zip(resources, pairs):
        response = route.node.get(resource.url, GZIP)
        assert (response.detail, response.body) == (route.detail, packed.body)
        for node in route.nodes:
            response = node.get(resource.url)
            assert "Content-Encoding" not in response.headers
            assert response.body == plain.body


def test_a_304_cannot_shorten_vary(route, origin):
    pages = {theme: Resource(Body(KIB), {"Vary": "Accept-Language, X-Theme", "Age": "4000"})
             for theme in ("dark", "light")}

    def handler(request):
        page = pages[request.headers["X-Theme"]]
        if request.headers.get("If-None-Match") != page.etag:
            return page(request)
        return [response_head(304, {"ETag": page.etag, "Vary": "Accept-Language", "Age": 0,
                                    "Cache-Control": "max-age=3600"})]
    resource = origin.serve(handler)
    for _ in "stored", "confirmed":
        route.prime(resource, {"X-Theme": "dark"}, stored=False)
    assert resource.requests[-1].status == 304
    for node in route.nodes:
        assert node.get(resource.url, {"X-Theme": "light"}).body == pages["light"].body


# What sets a second representation apart from the stored one: its fields, and its length.
OTHERS = {
    "etag": ({"ETag": '"other"'}, 4 * SLICE),
    "length": ({}, 4 * SLICE + 1),
    "chunked": ({}, 3 * SLICE + 1),
    "coding": ({"Content-Encoding": "br"}, 4 * SLICE),
    "variant": ({"Vary": "Accept-Language"}, 4 * SLICE),
}


@pytest.mark.parametrize("difference", OTHERS)
def test_a_gap_is_not_filled_from_another_representation(route, origin, difference):
    fields, size = OTHERS[difference]
    common = {"ETag": '"same"', "Last-Modified": LONG_AGO}
    options = {"framing": "chunked", "ranges": False} if difference == "chunked" else {}
    first = Resource(Body(4 * SLICE), common)
    other = Resource(Body(size), {**common, **fields}, **options)
    resource = origin.serve(in_turn(first, other))
    route.prime(resource, byte_range(0, SLICE))
    for node in route.nodes:
        response = node.get(resource.url, {"Accept-Encoding": "br", "Accept-Language": "de"})
        assert response.body == other.body
        assert response.headers.get("Content-Encoding") == fields.get("Content-Encoding")


def test_a_gap_in_a_variant_is_not_filled_from_a_copy_that_has_no_vary(request, origin):
    route, german = open_route("sibling", request), {"Accept-Language": "de"}
    plain = Resource(Body(2 * SLICE), {"ETag": '"same"'})
    variant = Resource(Body(2 * SLICE), {"ETag": '"same"', "Vary": "Accept-Language"})

    def unconditionally(asked):
        asked.headers = Headers({"If-None-Match": None}).over(asked.headers)
        return variant(asked)
    resource = origin.serve(in_turn(plain, unconditionally))
    route.prime(resource, byte_range(0, SLICE))
    route.node.get(resource.url,
                   {**german, **byte_range(SLICE, 2 * SLICE), "Cache-Control": "no-cache"})
    assert route.node.get(resource.url, german).body == variant.body


def test_a_change_between_two_gaps_gives_one_whole_version(route, origin):
    old, new = (Resource(Body(3 * SLICE), {"Last-Modified": LONG_AGO}) for _ in range(2))
    resource = origin.serve(in_turn(old, old, new))
    route.prime(resource, byte_range(SLICE, 2 * SLICE))
    for node in route.nodes:
        response = node.get(resource.url)
        assert response.body == {old.etag: old.body, new.etag: new.body}[response.headers["ETag"]]


class PartAs200(Resource):
    def _select(self, asked, headers):
        return 200, *super()._select(asked, headers)[1:]


def test_a_part_that_calls_itself_200_is_not_the_whole(route, origin):
    resources = [origin.serve(PartAs200(Body(3 * SLICE), framing=framing))
                 for framing in ("length", "chunked")]
    parts = route.prime_each([(resource, byte_range(SLICE + 5, SLICE + 105))
                              for resource in resources], stored=False)
    for resource, part in zip(resources, parts):
        for node in route.nodes:
            node.fetch(resource)
        assert part.body == resource.body[SLICE + 5:SLICE + 105]


def check_a_hit_outlasts_a_purge(route, origin, keeps_etag, *options):
    resource = origin.object(24 * MIB)
    old = resource.body
    route.prime(resource)
    with route.node.connect(receive_buffer=64 * KIB, timeout=PROMPTLY) as client:
        response = client.open(resource.url)
        if keeps_etag:
            resource.headers["ETag"] = resource.etag
        resource.body = Body(24 * MIB)
        purge(route.cluster.parent, resource.url, *options)
        if route.name != "parent":  # which hears of no purge
            tail = route.node.get(resource.url, {"Range": "bytes=-1000"})
            assert tail.body == resource.body[-1000:]
        old.verify(response.pieces)


@pytest.mark.slow
def test_a_hit_under_way_ends_with_the_old_bytes_after_a_purge(route, origin):
    check_a_hit_outlasts_a_purge(route, origin, True)


@pytest.mark.threads
@pytest.mark.parametrize("name, options", [("disk", []), ("iscsi", ["--prefix"])])
def test_a_hit_under_way_is_not_cut_by_a_purge_and_a_new_etag(request, origin, name, options):
    check_a_hit_outlasts_a_purge(open_route(name, request), origin, False, *options)


REWRITING = {"X-Forwarded-Host": "evil.test", "Forwarded": "host=evil.test", "X-Host": "evil.test",
             "X-Original-URL": "/evil", "X-Rewrite-URL": "/evil"}
FORWARDING = {**REWRITING, "X-Forwarded-Proto": "evil", "X-Forwarded-Prefix": "/evil",
              "x-forwarded-server": "evil.test"}


def reflect(request):
    seen = [value for _, value in request.headers.items() if "evil" in value]
    return Resource(" ".join(["page", *seen]).encode())(request)


@pytest.fixture(scope="module")
def site():
    with contextlib.closing(Origin()) as origin:
        yield origin


@pytest.mark.parametrize("way", ["path", "name", "proxy"])
def test_a_mirror_drops_fields_that_rewrite_the_request(shared_cluster, site, way):
    cluster = shared_cluster(text="".join(section("mirror", title, origin=site.url("/"))
                                          for title in ("/site", "site.test")))
    for node in cluster.child, cluster.parent:
        for name, value in FORWARDING.items():
            page = site.serve(lambda request: reflect(request))
            url = {"path": f"/site{page.path}", "name": f"http://site.test{page.path}",
                   "proxy": page.url}[way]
            assert node.get(url, {name: value, "Cache-Control": "no-cache"}).text == "page", name
            assert cluster.children[1].get(f"/site{page.path}").text == "page", name
            assert len(page.requests) == 1, name


def test_elsewhere_such_a_field_is_passed_on_and_its_answer_not_stored(route, origin):
    pages = [origin.serve(lambda request: reflect(request)) for _ in REWRITING]
    responses = route.prime_each([(page, {name: value, "Cache-Control": "no-cache"})
                                  for page, (name, value) in zip(pages, REWRITING.items())],
                                 stored=False)
    assert all("evil" in response.text for response in responses)
    for page, name in zip(pages, REWRITING):
        assert {node.get(page.url).text for node in route.nodes} == {"page"}, name


@pytest.mark.parametrize("at", ["parent", "child"])
@pytest.mark.parametrize("method, path, body", [("PUT", "/leased/page", b"new"),
                                                ("DELETE", "/leased/page", b""),
                                                ("POST", "/page", b"new")])
def test_a_write_invalidates_though_its_client_has_gone(shared_cluster, origin, at, method, path,
                                                        body):
    cluster = shared_cluster(**RULED)
    wait_trusting(*cluster.children)
    page, barrier = Resource(b"old"), Barrier()

    def handler(request):
        if request.method == "GET":
            return page(request)
        page.body = b"new"
        return [barrier, response_head(204)]
    url = origin.serve(handler, path).url
    for node in cluster.nodes:
        assert node.get(url).body == b"old"
    writer = getattr(cluster, at).connect()
    writer.send(request_head(method, url, {"Content-Length": len(body)}) + body)
    barrier.wait_for()
    reset(writer)
    for node in cluster.nodes * 2:  # time to notice
        node.fetch(origin.object(1))
    barrier.release()
    for node in cluster.nodes:
        wait_until(lambda: node.get(url).body == b"new", f"the new page at {node}", PROMPTLY)
