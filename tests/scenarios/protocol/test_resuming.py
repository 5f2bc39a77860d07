"""A download outlives its upstream connection, or else is cut where its client can see it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import (CLOSE, KIB, LAST_CHUNK, MIB, RESET, SLICE, Barrier, Body, BrokenTransfer,
                     chunk, response_head, wait_until)
from harness.every_route import route_fixture
from harness.node import section
from harness.quirks import LONG_AGO, PROMPTLY, ask, byte_range, in_turn, refusal
from harness.resource import Resource

route = route_fixture("memory", "parent", "owner")

SIZE = 4 * SLICE + 9
CUT = 2 * SLICE + 99
PRIVATE = {"Cache-Control": "private"}
NO_VALIDATOR = {"ETag": None}


def faulty_once(origin, size, offset, step, headers=None, **options):
    """Takes the step at that offset of its first answer."""
    body = Body(size)
    resource = origin.serve(in_turn(Resource(body, headers, pauses={offset: step}, **options),
                                    Resource(body, headers, **options)))
    resource.body = body
    return resource


def check_resumed_by_range(resource):
    assert len(resource.requests) > 1
    assert all("Range" in request.headers for request in resource.requests[1:])


def check_cut(node, url, body):
    with pytest.raises(BrokenTransfer) as broken:
        node.get(url)
    assert broken.value.received == body[:len(broken.value.received)]


@pytest.mark.parametrize("size, headers, framing", [
    pytest.param(SIZE, {}, "length", id="etag"),
    pytest.param(SIZE, {"ETag": None, "Last-Modified": LONG_AGO}, "length", id="date"),
    pytest.param(SIZE, {}, "chunked", id="chunked"),
    pytest.param(SIZE, PRIVATE, "length", id="private"),
    pytest.param(SIZE, PRIVATE, "chunked", id="private-chunked"),
    pytest.param(20 * KIB, {}, "length", id="small"),
    pytest.param(20 * KIB, {"Cache-Control": "no-store"}, "length", id="small-no-store"),
])
def test_the_rest_comes_by_range_when_the_origin_breaks_off(route, origin, size, headers, framing):
    resource = faulty_once(origin, size, size * 2 // 3, CLOSE, headers, framing=framing)
    route.node.fetch(resource)
    check_resumed_by_range(resource)
    for node in route.nodes:
        node.fetch(resource)


@pytest.mark.parametrize("headers", [{}, PRIVATE], ids=["stored", "private"])
def test_a_clients_own_range_is_resumed(route, origin, headers):
    resource = faulty_once(origin, SIZE, CUT, RESET, headers)
    response = route.node.get(resource.url, byte_range(SLICE + 5, 3 * SLICE + 5))
    assert (response.status, response.body) == (206, resource.body[SLICE + 5:3 * SLICE + 5])


@pytest.mark.parametrize("headers, options", [
    pytest.param(NO_VALIDATOR, {}, id="no-validator"),
    pytest.param({"ETag": 'W/"weak"'}, {"framing": "chunked"}, id="weak-chunked"),
    pytest.param({}, {"ranges": False}, id="no-ranges"),
    pytest.param({**PRIVATE, "ETag": 'W/"weak"'}, {}, id="private-weak"),
    pytest.param({**PRIVATE, **NO_VALIDATOR}, {}, id="private-no-validator"),
    pytest.param({**PRIVATE, **NO_VALIDATOR}, {"framing": "chunked"}, id="private-chunked"),
])
def test_what_cannot_come_by_range_is_fetched_again(route, origin, headers, options):
    for size in 20 * KIB, SIZE:
        resource = faulty_once(origin, size, size * 2 // 3, CLOSE, headers, **options)
        for node in route.nodes:
            node.fetch(resource)


@pytest.mark.parametrize("validator", [{"ETag": '"a"'}, {}], ids=["etag", "none"])
def test_a_range_that_loses_only_its_last_chunk_is_confirmed(start_node, origin, validator):
    def answer(request):
        first = int(request.headers["Range"][6:].partition("-")[0])
        head = response_head(206, {**PRIVATE, **validator, "Transfer-Encoding": "chunked",
                                   "Content-Range": f"bytes {first}-9/20"})
        return [head, chunk(b"0123456789"[first:]), LAST_CHUNK]
    resource = origin.serve(in_turn(lambda request: [*answer(request)[:2], CLOSE], answer))
    asked = {**byte_range(5, 10), "Cache-Control": "no-store"}
    assert start_node().get(resource.url, asked).body == b"56789"
    assert len(resource.requests) == 2


def test_a_whole_file_that_came_as_a_range_is_fetched_again(route, origin):
    resource = faulty_once(origin, SIZE, CUT, RESET, {"ETag": 'W/"weak"'})
    assert route.node.get(resource.url, {"Range": "bytes=0-"}).body == resource.body


@pytest.mark.parametrize("later_size", [SIZE, SIZE - 1, SIZE + 1])
def test_a_range_is_finished_from_a_chunked_whole_only_if_that_has_the_same_length(
        start_node, origin, later_size):
    data = bytes(Body(SIZE + 1))
    part = response_head(206, {**PRIVATE, "Content-Length": 100,
                               "Content-Range": f"bytes 1000-1099/{SIZE}"})
    resource = origin.serve(in_turn(
        lambda _: [part, data[1000:1050], CLOSE],
        lambda _: [response_head(200, {**PRIVATE, "Transfer-Encoding": "chunked"}),
                   chunk(data[:later_size]), LAST_CHUNK]))
    asked = {**byte_range(1000, 1100), "Cache-Control": "no-store"}
    if later_size == SIZE:
        assert start_node().get(resource.url, asked).body == data[1000:1100]
    else:
        with pytest.raises(BrokenTransfer):
            start_node().get(resource.url, asked)


@pytest.mark.parametrize("headers", [{}, PRIVATE, NO_VALIDATOR, {**PRIVATE, **NO_VALIDATOR}],
                         ids=["etag", "private", "no-validator", "private-no-validator"])
def test_the_rest_of_another_version_is_never_spliced_on(route, origin, cleanup, headers):
    barrier = Barrier()
    old, new = Resource(Body(SIZE), headers, pauses={KIB: barrier, CUT: CLOSE}), Body(SIZE)
    resource = origin.serve(in_turn(old, Resource(new, headers)))
    response = ask(cleanup, route.node, resource.url).receive()
    response.take(KIB)
    barrier.release()
    with pytest.raises(BrokenTransfer) as broken:
        response.take()
    assert broken.value.received == old.body[:len(broken.value.received)]
    for node in route.nodes:
        assert node.get(resource.url).body == new


def test_any_number_of_breaks_is_survived_while_bytes_come(route, origin):
    body = Body(8 * SLICE)

    def handler(request):
        start = int(request.headers.get("Range", "bytes=0-")[6:].partition("-")[0])
        return Resource(body, pauses={start + SLICE + KIB: CLOSE})(request)
    assert route.node.get(origin.serve(handler).url).body == body


def test_a_download_survives_a_run_of_failures(start_node, origin):
    body = Body(SIZE)
    resource = origin.serve(in_turn(Resource(body, pauses={CUT: CLOSE}), *[lambda _: [RESET]] * 2,
                                    *[refusal(503)] * 2, Resource(body)))
    assert start_node().get(resource.url).body == body


def test_failures_are_counted_apart_from_other_servers_etags(start_node, origin):
    body = Body(SIZE)
    ours, other = ({"ETag": etag} for etag in ('"server-1"', '"server-2"'))
    resource = origin.serve(in_turn(Resource(body, ours, pauses={CUT: CLOSE}),
                                    *[Resource(body, other)] * 10, refusal(503),
                                    Resource(body, ours)))
    assert start_node().get(resource.url).body == body


@pytest.mark.parametrize("name", ["Set-Cookie", "Content-Security-Policy", "Repr-Digest"])
def test_a_body_is_not_continued_under_a_head_that_was_made_for_another(start_node, origin, name):
    body = Body(SIZE)
    first, later = ({**PRIVATE, **NO_VALIDATOR, name: value} for value in ("a=1", "a=2"))
    resource = origin.serve(in_turn(Resource(body, first, pauses={CUT: CLOSE}),
                                    Resource(body, later)))
    check_cut(start_node(), resource.url, body)
    assert len(resource.requests) == 2


@pytest.mark.slow
def test_a_childs_attempts_do_not_multiply_its_parents(cluster, origin):
    resource = origin.object(KIB, {**PRIVATE, **NO_VALIDATOR}, pauses={100: CLOSE})
    check_cut(cluster.child, resource.url, resource.body)
    assert len(resource.requests) <= 6 + 5 * 2


def test_an_event_stream_is_not_repeated(start_node, origin):
    headers = {**PRIVATE, **NO_VALIDATOR, "Content-Type": "text/event-stream; charset=utf-8"}
    resource = faulty_once(origin, SIZE, CUT, CLOSE, headers, framing="chunked")
    check_cut(start_node(), resource.url, resource.body)
    assert len(resource.requests) == 1


def test_the_client_of_another_stream_does_not_wait_for_its_repeat(start_node, origin):
    body, headers = Body(SIZE), {**PRIVATE, **NO_VALIDATOR}
    resource = origin.serve(in_turn(
        Resource(body, headers, framing="chunked", pauses={CUT: CLOSE}),
        Resource(body, headers, framing="chunked", pauses={KIB: Barrier()})))
    check_cut(start_node(stall_timeout="100ms", upstream_timeout="1h"), resource.url, body)


def multipart(boundary, data, keep=None):
    """Two parts with the same bytes. With `keep`, the connection closes after that many."""
    body = b"".join(b"\r\n--%s\r\nContent-Range: bytes %d-%d/%d\r\n\r\n%s"
                    % (boundary, start, start + len(data) - 1, 200 * MIB, data)
                    for start in (0, 100 * MIB)) + b"\r\n--%s--\r\n" % boundary
    head = response_head(206, {**PRIVATE, "Content-Length": len(body), "Content-Type":
                               f"multipart/byteranges; boundary={boundary.decode()}"})
    return body, lambda _: [head, body[:keep], CLOSE]


@pytest.mark.parametrize("keep", [0, 7, 100, 2000])
def test_a_multipart_body_is_continued_by_one_with_another_boundary(route, origin, keep):
    data = b"\r\n--second\r\n\r\n" * 100
    body, first = multipart(b"first0", data, keep)
    resource = origin.serve(in_turn(first, multipart(b"second", data)[1]))
    ranges = f"bytes=0-{len(data) - 1},{100 * MIB}-{100 * MIB + len(data) - 1},{300 * MIB}-"
    assert route.node.get(resource.url, {"Range": ranges}).body == body


@pytest.mark.slow
@pytest.mark.parametrize("origins_answer", ["multipart", "whole"])
def test_a_multipart_body_that_the_parent_built_waits_for_its_restart(
        start_cluster, origin, cleanup, origins_answer):
    cluster = start_cluster(children=1, parent_access="http")
    file = Resource(Body(41 * MIB))
    several = multipart(b"other", b"data")[1] if origins_answer == "multipart" else file
    resource = origin.serve(
        lambda request: (several if "," in request.headers.get("Range", "") else file)(request))
    cluster.parent.get(resource.url)
    cluster.parent.wait_holds(resource.url)
    before = len(resource.requests)
    asked = {"Range": "bytes=0-99,1000-", "Cache-Control": "no-store"}
    response = ask(cleanup, cluster.child, resource.url, asked, timeout=4 * PROMPTLY).receive()
    response.take(KIB)
    cluster.parent.crash()
    with ThreadPoolExecutor(1) as pool:
        whole = pool.submit(response.take)
        wait_until(lambda: len(resource.requests) > before, "the child to try the origin")
        cluster.parent.start()
        received = whole.result()
    boundary = response.headers["Content-Type"].partition("boundary=")[2].encode()
    parts = [part.partition(b"\r\n\r\n")[2] for part in received.split(b"\r\n--" + boundary)]
    assert parts == [b"", file.body[:100], file.body[1000:], b""]


def test_a_parent_builds_no_multipart_body_for_a_child_that_it_could_not_repeat(
        shared_cluster, origin):
    cluster, file = shared_cluster(), Resource(Body(SIZE), NO_VALIDATOR)
    body, several = multipart(b"origin", b"data")
    resource = origin.serve(
        lambda request: (several if "," in request.headers.get("Range", "") else file)(request))
    cluster.parent.get(resource.url)
    cluster.parent.wait_holds(resource.url)
    asked = {"Range": "bytes=0-3,9-12,99-"}
    assert cluster.parent.get(resource.url, asked).status == 206 and len(resource.requests) == 1
    via = cluster.child.get(origin.object().url).headers.members("Via")[-1]
    assert cluster.parent.get(resource.url, {**asked, "Via": via}).body == body


@pytest.mark.parametrize("later", ["cut", "refused"])
def test_five_fruitless_attempts_end_it(start_node, origin, later):
    file = Resource(Body(SIZE), pauses={CUT: CLOSE})
    resource = origin.serve(in_turn(file, file if later == "cut" else refusal(503)))
    check_cut(start_node(), resource.url, file.body)
    assert 2 <= len(resource.requests) <= 7


@pytest.mark.parametrize("headers", [{}, PRIVATE], ids=["stored", "private"])
def test_the_rest_comes_by_range_after_a_timeout(start_node, origin, headers):
    resource = faulty_once(origin, SIZE, CUT, Barrier(), headers)
    start_node(upstream_timeout="300ms").fetch(resource)
    check_resumed_by_range(resource)


@pytest.mark.threads
def test_every_reader_of_a_broken_fetch_gets_the_rest(cluster, origin, cleanup):
    barrier, body = Barrier(), Body(SIZE)
    resource = origin.serve(in_turn(Resource(body, pauses={KIB: barrier, CUT: RESET}),
                                    Resource(body)))
    responses = [ask(cleanup, node, resource.url).receive() for node in cluster.nodes * 3]
    barrier.release()
    for response in responses:
        body.verify(response.pieces)
    assert len(resource.requests) <= 1 + len(cluster.nodes)


@pytest.mark.slow
@pytest.mark.parametrize("how, direct_fallback, headers", [
    pytest.param("stop", "yes", {}, id="restart"),
    pytest.param("stop", "no", {}, id="restart-no-fallback"),
    pytest.param("crash", "yes", PRIVATE, id="crash-private"),
    pytest.param("crash", "no", {}, id="crash-no-fallback", marks=pytest.mark.threads),
])
def test_a_cold_download_outlives_the_parent(start_cluster, origin, cleanup, how, direct_fallback,
                                             headers):
    cluster = start_cluster(children=1, direct_fallback=direct_fallback)
    resource = faulty_once(origin, 50 * MIB, 5 * MIB + 99, Barrier(), headers)
    response = ask(cleanup, cluster.child, resource.url, timeout=4 * PROMPTLY).receive()
    assert response.take(5 * MIB + 99) == resource.body[:5 * MIB + 99]
    getattr(cluster.parent, how)()
    cluster.parent.start()
    resource.body.verify(response.pieces, 5 * MIB + 99)
    check_resumed_by_range(resource)


def test_a_whole_answer_of_unknown_length_finishes_a_download_but_is_not_stored(start_node, origin):
    node, body = start_node(), Body(4 * SLICE)
    resource = origin.serve(in_turn(Resource(body, pauses={SLICE + 9: CLOSE}),
                                    Resource(body, framing="chunked", ranges=False)))
    assert node.get(resource.url).body == body
    assert node.holds(resource.url, {"Range": f"bytes=0-{SLICE - 1}"})
    assert not node.holds(resource.url, {"Range": f"bytes={2 * SLICE}-"})


def test_a_part_that_states_no_total_finishes_a_download_but_is_not_stored(start_node, origin):
    node, body = start_node(), Body(4 * SLICE)

    def without_total(request):
        head, *rest = Resource(body)(request)
        return [head.replace(b"/%d\r\n" % len(body), b"/*\r\n"), *rest]

    resource = origin.serve(in_turn(Resource(body, pauses={SLICE + 9: CLOSE}), without_total))
    assert node.get(resource.url).body == body
    assert len(resource.requests) == 2
    assert not node.holds(resource.url, {"Range": f"bytes={2 * SLICE}-"})


def test_a_storable_response_is_resumed_also_when_it_bypasses_the_cache(start_node, origin):
    resource = faulty_once(origin, SIZE, CUT, CLOSE, NO_VALIDATOR)
    assert start_node().get(resource.url, {"If-Match": "*"}).body == resource.body


def test_the_download_that_shows_a_leased_file_to_have_changed_is_resumed(start_node, origin):
    node = start_node("parent", text=section("rule", "*/leased/*", cache="leased"))
    old, new = Body(SIZE), Body(SIZE)
    resource = origin.serve(in_turn(Resource(old), Resource(new, pauses={CUT: CLOSE}),
                                    Resource(new)), "/leased/a")
    assert node.get(resource.url).body == old
    assert node.get(resource.url, {"Cache-Control": "no-cache"}).body == new


def test_several_ranges_of_a_file_with_no_validator_are_cut_from_a_stored_whole(cluster, origin):
    """So that they can be resumed by comparison, which a parent's multipart body cannot."""
    resource = origin.object(SIZE, NO_VALIDATOR, ranges=False)
    response = cluster.child.get(resource.url, {"Range": f"bytes=5-9,{SLICE + 5}-{SLICE + 9}"})
    assert response.status == 206 and bytes(resource.body)[SLICE + 5:SLICE + 10] in response.body
    cluster.child.wait_holds(resource.url)
