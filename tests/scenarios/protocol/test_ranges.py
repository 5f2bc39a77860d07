"""Ranges, and objects of which only some slices are cached."""

import email

import pytest

from harness import CLOSE, KIB, MIB, SLICE, Body, BrokenTransfer, response_head, wait_until
from harness.resource import Resource

STALE = {"Age": "4000"}


def get_range(node, resource, start, stop):
    response = node.get(resource.url, {"Range": f"bytes={start}-{stop - 1}"})
    assert response.status == 206, response
    assert response.headers["Content-Range"] == f"bytes {start}-{stop - 1}/{len(resource.body)}"
    assert response.body == resource.body[start:stop]
    return response


def prime_slice(route, resource, index):
    route.prime(resource, {"Range": f"bytes={index * SLICE}-{(index + 1) * SLICE - 1}"})


def ranges_asked(resource):
    return [request.headers.get("Range") for request in resource.requests]


@pytest.mark.parametrize("size", [6 * KIB, 3 * SLICE])
def test_a_range_of_a_stored_object(route, origin, size):
    resource = origin.object(size)
    route.prime(resource)
    assert get_range(route.node, resource, size // 4, size - 7).detail == route.name
    assert route.node.get(resource.url, {"Range": "bytes=-9"}).body == resource.body[-9:]
    assert len(resource.requests) == 1


@pytest.mark.parametrize("old, new", [(9000, 3000), (4 * SLICE, SLICE + 3000)])
def test_a_range_is_worked_out_on_the_new_size(route, origin, old, new):
    overlapping, beyond = (origin.object(old, STALE) for _ in range(2))
    for resource in (overlapping, beyond):
        route.prime(resource, stored=False)
        resource.body, resource.headers = Body(new), {}
    response = route.node.get(overlapping.url, {"Range": f"bytes={new - 10}-{old - 1}"})
    assert response.headers["Content-Range"] == f"bytes {new - 10}-{new - 1}/{new}"
    assert response.body == overlapping.body[-10:]
    response = route.node.get(beyond.url, {"Range": f"bytes={new}-"})
    assert (response.status, response.headers["Content-Range"]) == (416, f"bytes */{new}")


@pytest.mark.parametrize("size", [6 * KIB, 2 * SLICE])
@pytest.mark.parametrize("condition, status", [("{}", 206), ("W/{}", 200), ('"other"', 200)])
def test_if_range_needs_a_strong_match(route, origin, size, condition, status):
    resource = origin.object(size)
    route.prime(resource)
    response = route.node.get(resource.url, {"Range": "bytes=5-",
                                             "If-Range": condition.format(resource.etag)})
    assert response.status == status
    assert response.body == resource.body[5 if status == 206 else 0:]
    assert len(resource.requests) == 1


@pytest.mark.parametrize("size", [6 * KIB, 3 * SLICE])
def test_several_ranges_come_as_multipart(route, origin, size):
    resource = origin.object(size)
    route.prime(resource)
    spans = [(0, 9), (size // 4, size // 2), (size - 5, size - 1)]
    response = route.node.get(resource.url,
                              {"Range": "bytes=" + ",".join("%d-%d" % span for span in spans)})
    assert response.status == 206
    message = email.message_from_bytes(
        f"Content-Type: {response.headers['Content-Type']}\r\n\r\n".encode() + response.body)
    for part, (first, last) in zip(message.get_payload(), spans, strict=True):
        assert part["Content-Range"] == f"bytes {first}-{last}/{size}"
        assert part.get_payload(decode=True) == resource.body[first:last + 1]
    assert len(resource.requests) == 1


def test_a_kilobyte_of_a_huge_file_costs_one_slice(route, origin):
    resource = origin.object(5 * 1024 * MIB)
    index = 18000  # beyond 4 GB
    start = index * SLICE + 5000
    route.prime(resource, {"Range": f"bytes={start}-{start + KIB - 1}"})
    assert get_range(route.node, resource, start + KIB, start + 2 * KIB).detail == route.name
    assert ranges_asked(resource) == [f"bytes={index * SLICE}-{(index + 1) * SLICE - 1}"]


@pytest.mark.parametrize("headers", [{}, {"ETag": None}])
def test_an_origin_that_ignores_range(route, origin, headers):
    resource = origin.object(4 * SLICE, headers, ranges=False)
    get_range(route.holder, resource, 2 * SLICE + 5, 2 * SLICE + KIB)
    get_range(route.node, resource, 3 * SLICE - 5, 3 * SLICE + 5)
    route.node.fetch(resource)


def test_only_the_missing_slices_are_fetched(route, origin):
    resource = origin.object(4 * SLICE + 9)
    prime_slice(route, resource, 1)
    route.node.fetch(resource)
    assert ranges_asked(resource)[1:] == [f"bytes=0-{SLICE - 1}",
                                          f"bytes={2 * SLICE}-{4 * SLICE + 8}"]


@pytest.mark.slow
def test_a_download_that_cannot_be_finished_keeps_its_slices(route, origin):
    resource = origin.object(4 * SLICE, pauses={2 * SLICE + 99: CLOSE})
    with pytest.raises(BrokenTransfer):
        route.prime(resource)
    resource.pauses = {}
    route.prime(resource, {"Range": f"bytes=0-{2 * SLICE - 1}"})
    failed = len(resource.requests)
    route.node.fetch(resource)
    assert ranges_asked(resource)[failed:] == [f"bytes={2 * SLICE}-{4 * SLICE - 1}"]


def test_a_download_that_the_client_gives_up_keeps_its_slices(cluster, child, origin):
    resource = origin.object(1024 * MIB)
    with child.connect() as client:
        client.open(resource.url).take(2 * SLICE)
    wait_until(lambda: resource.requests[0].finished, "the fetch to be given up")
    assert resource.requests[0].sent < 128 * MIB
    get_range(cluster.children[1], resource, 0, 2 * SLICE)
    assert len(resource.requests) == 1


@pytest.mark.parametrize("cached", [0, 1, 2])
def test_a_file_that_changed_between_slices_comes_in_its_new_version(route, origin, cached):
    resource = origin.object(3 * SLICE)
    prime_slice(route, resource, cached)
    resource.body = Body(3 * SLICE)
    route.node.fetch(resource)


def test_a_file_that_changes_between_two_gaps_is_never_spliced(route, origin):
    resource = origin.object(3 * SLICE)
    prime_slice(route, resource, 1)
    new = Body(3 * SLICE)

    def change_after_one_answer(request):
        current = Resource(resource.body)
        resource.body = new
        return current(request)
    origin.serve(change_after_one_answer, resource.path)
    assert route.node.get(resource.url).body == new
    route.node.fetch(resource)


def test_a_later_slice_is_answered_with_a_redirect(route, origin):
    resource = origin.object(3 * SLICE)
    prime_slice(route, resource, 0)
    moved = origin.object(resource.body)
    origin.script(response_head(302, {"Location": moved.url, "Content-Length": 5,
                                      "Cache-Control": "max-age=3600"}),
                  b"moved", path=resource.path)
    route.node.fetch(resource)
    route.node.fetch(resource)
    assert ranges_asked(moved) == [f"bytes={SLICE}-{3 * SLICE - 1}"]
