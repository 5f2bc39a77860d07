"""Access control, size limits and ambiguous messages."""

import contextlib
import select

import pytest

from harness import (CLOSE, KIB, LAST_CHUNK, BrokenTransfer, chunk, own_host, request_head,
                     response_head, wait_until)
from harness.dns import NameServer

CHUNKED = ("Transfer-Encoding", "chunked")
AMBIGUOUS = {
    "both": ([CHUNKED, ("Content-Length", 5)], 400, "both"),
    "two-lengths": ([("Content-Length", 5), ("Content-Length", 6)], 400, "Content-Length"),
    "signed-length": ([("Content-Length", "+5")], 400, "Content-Length"),
    "huge-length": ([("Content-Length", 2 ** 64 + 5)], 400, "Content-Length"),
    "chunked-twice": ([CHUNKED, CHUNKED], 501, "coding"),
    "bare-cr": ([("A", "b\rContent-Length: 5")], 400, "field"),
    "large-head": ([("A", "a" * 64 * KIB)], 431, "head"),
    "many-fields": ([(f"A{number}", 1) for number in range(257)], 431, "256 fields"),
}
BAD_REQUESTS = {
    **AMBIGUOUS,
    "space-before-colon": ([("Content-Length ", 5)], 400, "name"),
    "folded": ([("A", "b\r\n c")], 400, "folded"),
    "two-hosts": ([("Host", "a"), ("Host", "b")], 400, "Host"),
    "expectation": ([("Expect", "more"), ("Content-Length", 5)], 417, "100-continue"),
}


def assert_refused(response, status, cause):
    assert response.status == status and cause in response.text, response


@pytest.mark.parametrize("case", BAD_REQUESTS)
def test_a_bad_request_ends_its_connection(child, origin, case):
    fields, status, cause = BAD_REQUESTS[case]
    url = origin.object().url
    with child.connect() as client:
        client.send(request_head("POST", url, fields) + LAST_CHUNK + request_head("GET", url))
        assert_refused(client.receive(), status, cause)
        assert client.read_to_close() == b""
    assert origin.requests == []


@pytest.mark.parametrize("body", [b"x\r\n", b"1\r\nab\r\n", b"1\na\r\n", b"1" * 17 + b"\r\n"])
def test_a_malformed_upload_is_never_completed(child, origin, body):
    with child.connect() as client:
        client.send(request_head("POST", origin.object().url, [CHUNKED]) + body + LAST_CHUNK)
        assert_refused(client.receive(), 400, "chunked")
    assert origin.requests == []


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_an_ambiguous_response_is_a_bad_gateway(child, origin, case):
    fields, _, cause = AMBIGUOUS[case]
    resource = origin.script(response_head(200, fields) + LAST_CHUNK, CLOSE)
    assert_refused(child.get(resource.url), 502, cause)


@pytest.mark.slow
def test_a_malformed_chunk_is_neither_completed_nor_stored(child, origin):
    head = response_head(200, [CHUNKED, ("Cache-Control", "max-age=100")])
    resource = origin.script(head + chunk(b"a") + b"x\r\n" + LAST_CHUNK)
    with contextlib.suppress(BrokenTransfer):
        assert child.get(resource.url).status == 502
    assert not child.holds(resource.url)


def test_bytes_after_a_response_are_not_the_next_response(child, origin):
    head = response_head(200, {"Content-Length": 2})
    assert child.get(origin.script(head + b"ok" + head + b"no").url).body == b"ok"
    child.fetch(origin.object())


def test_a_url_may_be_16_kib_long(child, origin):
    url = origin.object().url + "?"
    assert child.get(url.ljust(16 * KIB, "a")).status == 200
    assert_refused(child.get(url.ljust(16 * KIB + 1, "a")), 414, "16 KiB")


def test_ports_are_restricted_and_the_page_escapes_the_url(start_node, origin):
    node = start_node(http_ports="80")
    response = node.get(origin.url("/<script>\"&"))
    assert_refused(response, 403, "http_ports")
    assert "/&lt;script&gt;&#34;&#38;" in response.text
    assert_refused(node.request("CONNECT", str(origin.address)), 403, "connect_ports")
    assert origin.requests == []


def test_only_listed_clients_are_served_even_from_the_cache(start_node, origin):
    friend, resource = own_host(), origin.object()
    node = start_node(allow_clients=f"{friend}/32")
    with node.connect(source=friend) as client:
        assert client.get(resource.url).body == resource.body
    with node.connect(source=own_host()) as client:
        assert_refused(client.get(resource.url), 403, "allow_clients")


def test_a_destination_is_judged_after_its_name_is_resolved(start_node, origin, cleanup):
    host, port = origin.address
    names = cleanup.enter_context(contextlib.closing(NameServer(
        {"a.spirula.test": [host], "mapped.spirula.test": [f"::ffff:{host}"]})))
    node = start_node(dns_servers=names.address, allow_destinations=None, connect_ports=port)
    for name in *names.names, f"[::ffff:{host}]":
        assert node.get(f"http://{name}:{port}/").status == 403
        assert node.request("CONNECT", f"{name}:{port}").status == 403
    assert origin.requests == []


def test_what_the_parent_forbids_is_not_fetched_directly(start_cluster, origin):
    child = start_cluster(children=1, parent={"http_ports": "80", "connect_ports": "443"}).child
    assert_refused(child.get(origin.object().url), 403, "http_ports")
    assert_refused(child.request("CONNECT", str(origin.address)), 403, "connect_ports")
    assert origin.requests == []


def test_connections_beyond_the_limit_are_refused_until_one_closes(start_node, origin):
    node, url = start_node(max_connections=1), origin.object().url
    with node.connect() as client:
        assert client.get(url).status == 200
        assert_refused(node.get(url), 503, "max_connections")
    wait_until(lambda: node.get(url).status == 200, "room for a connection")


def test_a_stalled_upload_is_dropped(start_node, origin):
    with start_node(client_timeout="200ms").connect() as client:
        client.send(request_head("PUT", origin.object().url, {"Content-Length": 2}) + b"a")
        assert client.read_to_close() == b""
    assert origin.requests == []


def test_trickling_does_not_extend_the_time_for_a_head(start_node):
    with start_node(request_timeout="300ms").connect() as client:
        def is_answered():
            client.send(b"A")
            return select.select([client.socket], [], [], 0)[0]
        wait_until(is_answered, "the refusal")
        assert_refused(client.receive(), 408, "too long")
