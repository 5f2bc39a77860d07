"""A range is widened to whole slices, and no client can tell, whatever the origin makes of it."""

import base64
import email
import gzip
import hashlib
import itertools

import pytest

from harness import KIB, MIB, SLICE, Barrier, Body, Client
from harness.every_route import route_fixture
from harness.quirks import LONG_AGO, after, ask, byte_range, in_turn, refusal, settle
from harness.resource import Resource

route = route_fixture()
# For what is not stored, the ways differ only in the nodes that a miss passes through.
miss_route = route_fixture("memory", "parent", "owner")

SIZE = 3 * SLICE + 77
PRIVATE = {"Cache-Control": "private"}


def check_range(response, body, start, stop):
    assert response.status == 206, response
    assert response.headers["Content-Range"] in [f"bytes {start}-{stop - 1}/{total}"
                                                 for total in (len(body), "*")]
    assert response.body == body[start:stop]


@pytest.mark.parametrize("status", [400, 401, 403, 416])
def test_a_url_that_is_signed_for_one_range(miss_route, origin, status):
    signed = byte_range(1000, 2000)
    for headers in {}, PRIVATE:
        file = Resource(Body(SIZE), headers)
        resource = origin.serve(lambda request: (
            file if request.headers.get("Range") == signed["Range"] else refusal(status))(request))
        for node in miss_route.nodes:
            check_range(node.get(resource.url, signed), file.body, 1000, 2000)
        assert miss_route.node.get(resource.url, byte_range(5000, 6000)).status == status


class Reshaping(Resource):
    """Sends other bytes than were asked for, or will not say how many there are in all."""

    def __init__(self, headers=None, reshape=lambda *span: span, total=SIZE, **options):
        super().__init__(Body(SIZE), headers, **options)
        self.reshape, self.total = reshape, total

    def _select(self, asked, headers):
        status, start, stop, content_range = super()._select(asked, headers)
        if status == 206:
            start, stop = self.reshape(start, stop)
            content_range = f"bytes {start}-{stop - 1}/{self.total}"
        return status, start, stop, content_range


def capped(start, stop):
    return start, min(stop, start + 100_000)


QUIRKS = {
    "no-total": {"total": "*"},
    "no-total-chunked": {"total": "*", "framing": "chunked"},
    "no-total-private": {"total": "*", "headers": PRIVATE},
    "capped": {"reshape": capped},
    "to-the-end": {"reshape": lambda start, stop: (start, SIZE)},
    "no-validator": {"headers": {"ETag": None}},
    "until-close": {"framing": "close"},
}
SPANS = [("1000-1999", 1000, 2000), ("150000-150099", 150_000, 150_100),
         (f"{SLICE - 10}-{2 * SLICE + 9}", SLICE - 10, 2 * SLICE + 10), ("-500", SIZE - 500, SIZE),
         (f"{2 * SLICE + 5}-", 2 * SLICE + 5, SIZE)]


@pytest.mark.slow
@pytest.mark.parametrize("quirk", QUIRKS)
def test_each_client_gets_exactly_its_range(route, origin, quirk):
    resources = [origin.serve(Reshaping(**QUIRKS[quirk])) for _ in SPANS]
    firsts = route.prime_each([(resource, {"Range": f"bytes={span[0]}"})
                               for resource, span in zip(resources, SPANS)], stored=False)
    for resource, first, (spec, start, stop) in zip(resources, firsts, SPANS):
        check_range(first, resource.body, start, stop)
        check_range(route.node.get(resource.url, {"Range": f"bytes={spec}"}), resource.body,
                    start, stop)
    for spec, start, stop in SPANS:
        check_range(route.node.get(resources[0].url, {"Range": f"bytes={spec}"}),
                    resources[0].body, start, stop)
    route.node.fetch(resources[0])


def test_a_capped_private_range_is_no_shorter_than_the_origin_would_make_it(miss_route, origin):
    resource = origin.serve(Reshaping(PRIVATE, capped))
    for spec, start, stop in SPANS:
        response = miss_route.node.get(resource.url, {"Range": f"bytes={spec}"})
        end = start + len(response.body)
        assert end in (stop, capped(start, stop)[1])
        check_range(response, resource.body, start, end)


def digests(data):
    def encoded(algorithm):
        return base64.b64encode(hashlib.new(algorithm, data).digest()).decode()
    return {"Content-MD5": encoded("md5"), "Content-Digest": f"sha-256=:{encoded('sha256')}:"}


class Digesting(Resource):
    """Each response has the digests of the bytes in it."""

    def _select(self, asked, headers):
        selected = super()._select(asked, headers)
        headers.fields += digests(self.body[selected[1]:selected[2]]).items()
        return selected


@pytest.mark.parametrize("headers", [{}, PRIVATE], ids=["stored", "private"])
def test_a_digest_of_other_bytes_is_dropped(route, origin, headers):
    part, whole, small = (origin.serve(Digesting(Body(size), headers))
                          for size in (SIZE, SIZE, 6 * KIB))
    wanted = byte_range(1000, 2000)
    responses = route.prime_each([(part, wanted), (whole, None), (small, wanted)], stored=False)
    responses += [route.node.get(resource.url, asked)
                  for resource in (part, whole, small) for asked in (wanted, None)]
    for response in responses:
        for name, value in digests(response.body).items():
            assert response.headers.get(name, value) == value, response.headers


@pytest.mark.parametrize("servers", ["aab", "ab", "abcdefghijklmnop"])
def test_an_etag_for_each_server_of_a_cdn(route, origin, servers):
    body, turns = Body(2 * MIB), itertools.cycle(servers)
    resource = origin.serve(lambda request: Resource(
        body, {"ETag": f'"{next(turns)}"', "Last-Modified": LONG_AGO})(request))
    resource.body = body
    route.prime(resource, byte_range(4 * SLICE, 5 * SLICE))
    for node in route.nodes:
        node.fetch(resource)


def prime_all_but_the_last_slice(route, origin):
    resource = origin.object(8 * SLICE)
    route.prime(resource, byte_range(0, 7 * SLICE))
    return resource


def check_only_the_last_slice_crossed(handler):
    assert {request.headers.get("Range") for request in handler.requests
            if request.status < 300} == {f"bytes={7 * SLICE}-{8 * SLICE - 1}"}


@pytest.mark.parametrize("status", [403, 429, 503])
def test_a_gap_that_is_refused_once_is_asked_for_again(route, origin, status):
    resource = prime_all_but_the_last_slice(route, origin)
    handler = origin.serve(in_turn(refusal(status), Resource(resource.body)), resource.path)
    route.node.fetch(resource)
    check_only_the_last_slice_crossed(handler)


@pytest.mark.parametrize("status", [403, 429, 503])
def test_a_gap_that_stays_refused_costs_nothing_that_is_stored(route, origin, status):
    resource = prime_all_but_the_last_slice(route, origin)
    refusing = origin.serve(refusal(status), resource.path)
    assert route.node.get(resource.url).status >= 400
    assert len(refusing.requests) <= 16
    handler = origin.serve(Resource(resource.body), resource.path)
    route.node.fetch(resource)
    check_only_the_last_slice_crossed(handler)


VALIDATORS = {
    "strong": {},
    "unquoted": {"ETag": "5d41402abc4b2a76"},
    "date": {"ETag": None, "Last-Modified": LONG_AGO},
    "weak-and-date": {"ETag": 'W/"5d41"', "Last-Modified": LONG_AGO},
}


def test_ranges_are_cached_under_validators_as_origins_spell_them(route, origin):
    resources = [origin.object(SIZE, headers) for headers in VALIDATORS.values()]
    route.prime_each([(resource, byte_range(SLICE, 2 * SLICE)) for resource in resources],
                     stored=False)
    for resource in resources:
        check_range(route.node.get(resource.url, byte_range(SLICE + 5, SLICE + 99)), resource.body,
                    SLICE + 5, SLICE + 99)
        assert len(resource.requests) == 1, resource.headers
        route.node.fetch(resource)
        assert [request.status for request in resource.requests] == [206] * 3, resource.headers


def check_parts(response, body, spans):
    assert response.status == 206, response
    message = email.message_from_bytes(
        f"Content-Type: {response.headers['Content-Type']}\r\n\r\n".encode() + response.body)
    for part, (first, last) in zip(message.get_payload(), spans, strict=True):
        assert part["Content-Range"] == f"bytes {first}-{last}/{len(body)}"
        assert part.get_payload(decode=True) == body[first:last + 1]


@pytest.mark.threads
@pytest.mark.parametrize("validator", VALIDATORS)
def test_four_clients_with_the_same_two_ranges_cause_one_fetch(cluster, origin, cleanup, validator):
    barrier, file = Barrier(), Resource(Body(8 * MIB), VALIDATORS[validator])
    resource = origin.serve(after(barrier, file))
    spans = [(1000, 1999), (MIB + 5, MIB + 5000)]
    headers = {"Range": "bytes=" + ",".join("%d-%d" % span for span in spans)}
    clients = [ask(cleanup, child, resource.url, headers) for child in cluster.children * 2]
    barrier.wait_for()
    settle(origin, cluster.children)
    barrier.release()
    responses = [client.receive() for client in clients]
    assert len(resource.requests) == 1
    for response in responses:
        check_parts(response, file.body, spans)
    check_parts(cluster.child.get(resource.url, headers), file.body, spans)
    assert len(resource.requests) == 1


@pytest.mark.parametrize("spec", ["1000-1999", "270000-270009", "270000-", "-500"])
@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_a_part_under_a_bare_200_is_not_stored_as_the_file(miss_route, origin, spec, framing):
    class Unlabelled(Resource):
        def _select(self, asked, headers):
            return 200, *super()._select(asked, headers)[1:3], None
    resource = origin.serve(Unlabelled(Body(300_000), framing=framing))
    asked = {"Range": f"bytes={spec}"}
    with Client(origin.address) as direct:
        expected = direct.get(resource.path, {"Host": origin.address, **asked}).body
    assert miss_route.node.get(resource.url, asked).body == expected
    for node in miss_route.nodes:
        node.fetch(resource)


@pytest.mark.parametrize("framing, fields", [("chunked", {}), ("length", PRIVATE)],
                         ids=["no length", "private"])
def test_ranges_that_are_ignored_for_one_coding_are_still_asked_of_another(cluster, origin, framing,
                                                                           fields):
    """The parent may answer a request for the whole from another client's plain download."""
    body, unvalidated = bytes(Body(SLICE // 2)), {"ETag": None}
    coded = Resource(gzip.compress(body), {**unvalidated, "Content-Encoding": "gzip"},
                     framing="chunked", ranges=False)
    plain = Resource(body, {**unvalidated, **fields}, framing=framing)
    parts = b"".join(b"\r\n--b\r\nContent-Range: bytes %d-%d/%d\r\n\r\n%b"
                     % (start, start + 4, len(body), body[start:start + 5]) for start in (5, 9000))
    several = Resource(parts + b"\r\n--b--\r\n", status=206, headers={
        **unvalidated, **fields, "Content-Type": "multipart/byteranges; boundary=b"})

    def answer(asked):
        ranges = asked.headers.get("Range", "")
        return (several if "," in ranges else coded if ranges else plain)(asked)
    response = cluster.child.get(origin.serve(answer).url,
                                 {"Range": "bytes=5-9,9000-9004", "Accept-Encoding": "gzip"})
    assert response.status == 206
    assert body[5:10] in response.body and body[9000:9005] in response.body
