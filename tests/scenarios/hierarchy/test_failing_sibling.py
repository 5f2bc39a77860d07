"""A sibling that says HIT and then lets the child down."""

import contextlib
import socket
import struct
import threading

import pytest

from harness import CLOSE, KIB, RESET, SLICE, Body, BrokenTransfer, response_head
from harness.node import section
from harness.resource import Resource

ICP_HIT = 2


def answer_hit(icp):
    with contextlib.suppress(OSError):
        while (received := icp.recvfrom(65536))[0]:
            query, asker = received
            url = query[24:]
            icp.sendto(struct.pack("!BBH", ICP_HIT, 2, 20 + len(url)) + query[4:20] + url, asker)


@pytest.fixture
def sibling(start_origin):
    """A scripted proxy, with an ICP port that says HIT to everything."""
    proxy = start_origin()
    with socket.socket(type=socket.SOCK_DGRAM) as icp:
        icp.bind((proxy.address.host, 0))
        proxy.icp_port = icp.getsockname()[1]
        responder = threading.Thread(target=answer_hit, args=(icp,), daemon=True)
        responder.start()
        yield proxy
        with contextlib.suppress(OSError):
            icp.shutdown(socket.SHUT_RDWR)
        responder.join()


@pytest.fixture
def node(start_node, sibling):
    return start_node(text=section("sibling", sibling.address.host, http_port=sibling.address.port,
                                   icp_port=sibling.icp_port), icp_timeout="2s", store_size=0)


@pytest.mark.parametrize("step", [response_head(504, {"Content-Length": 0}), CLOSE, RESET],
                         ids=["504", "close", "reset"])
def test_the_next_source_answers(node, sibling, origin, step):
    resource = origin.object()
    copy = sibling.script(step, path=resource.url)
    assert node.fetch(resource).detail == "origin"
    assert copy.requests


@pytest.mark.parametrize("headers", [{}, {"ETag": None}], ids=["etag", "no-etag"])
@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_the_next_source_completes_the_body(node, sibling, origin, headers, framing):
    for size, cut in [(20 * KIB, 0), (20 * KIB, 999), (3 * SLICE, SLICE), (3 * SLICE, SLICE + 9)]:
        resource = origin.object(size, headers, framing=framing)
        copy = sibling.serve(Resource(resource.body, headers, framing=framing, pauses={cut: CLOSE}),
                             resource.url)
        node.fetch(resource)
        assert copy.requests and resource.requests


@pytest.mark.parametrize("headers", [{}, {"ETag": None}], ids=["etag", "no-etag"])
def test_another_version_does_not_complete_it(node, sibling, origin, headers):
    resource = origin.object(3 * SLICE, headers)
    old = Body(3 * SLICE)
    sibling.serve(Resource(old, headers, pauses={SLICE + 9: CLOSE}), resource.url)
    try:
        assert node.get(resource.url).body == resource.body
    except BrokenTransfer as broken:
        assert broken.received == old[:len(broken.received)]
