"""CONNECT, Upgrade and uploads, straight from a node and through its parent."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import (LAST_CHUNK, MIB, Address, Body, chunk, free_address, own_host, request_head,
                     response_head)
from harness.wait import PATIENCE
from harness.wire import read_head


@pytest.fixture(params=["parent", "child"])
def node(request, cluster):
    return getattr(cluster, request.param)


@pytest.fixture(params=["connect", "upgrade"])
def tunnel(request, node, cleanup):
    """The client, and the server's socket and reader. Each end has sent bytes early."""
    listener = cleanup.enter_context(socket.create_server((own_host(), 0)))
    listener.settimeout(PATIENCE)
    address = Address(*listener.getsockname())
    client = cleanup.enter_context(node.connect())
    upgrade = {"Connection": "upgrade", "Upgrade": "websocket"}
    connects = request.param == "connect"
    client.send((request_head("CONNECT", str(address)) if connects
                 else request_head("GET", f"http://{address}/", upgrade)) + b"ping")
    server = cleanup.enter_context(listener.accept()[0])
    server.settimeout(PATIENCE)
    reader = cleanup.enter_context(server.makefile("rb"))
    if not connects:
        assert read_head(reader)[1]["Upgrade"] == "websocket"
    server.sendall((b"" if connects else response_head(101, upgrade)) + b"pong")
    assert client.receive("CONNECT").status == (200 if connects else 101)
    assert (reader.read(4), client.reader.read(4)) == (b"ping", b"pong")
    return client, server, reader


@pytest.mark.parametrize("first", ["client", "server"])
def test_a_tunnel_carries_on_after_one_side_has_finished(tunnel, first):
    client, server, reader = tunnel
    flows = [(client.socket, reader), (server, client.reader)]
    for sender, receiver in flows if first == "client" else reversed(flows):
        data = bytes(Body(8 * MIB))
        with ThreadPoolExecutor(1) as pool:
            received = pool.submit(receiver.read)
            sender.sendall(data)
            sender.shutdown(socket.SHUT_WR)
            assert received.result() == data


@pytest.mark.parametrize("status", [502, 508], ids=["refused", "loop"])
def test_what_follows_a_failed_connect_is_not_a_request(node, origin, status):
    fields = {"Via": node.fetch(origin.object()).headers["Via"]} if status == 508 else {}
    hidden = origin.object()
    with node.connect() as client:
        client.send(request_head("CONNECT", str(free_address()), fields)
                    + request_head("GET", hidden.url, {"Connection": "close"}))
        response = client.receive("CONNECT")
        response.take()
        assert (response.status, client.read_to_close()) == (status, b"")
    assert hidden.requests == []


@pytest.mark.parametrize("chunked", [False, True])
def test_a_large_upload_arrives_whole_and_the_connection_goes_on(node, origin, chunked):
    resource, data = origin.object(), bytes(Body(8 * MIB))
    framing = {"Transfer-Encoding": "chunked"} if chunked else {"Content-Length": len(data)}
    with node.connect() as client:
        client.send(request_head("PUT", resource.url, {**framing, "Expect": "100-continue"}))
        assert client.receive(skip_interim=False).status == 100
        client.send(chunk(data[:7]) + chunk(data[7:]) + LAST_CHUNK if chunked else data)
        assert client.receive().body == resource.body
        assert client.get(resource.url).body == resource.body
    assert resource.requests[0].body == data
