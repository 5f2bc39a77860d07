"""Children ask each other before they ask the parent."""

import socket
import struct

import pytest

from harness.wait import PATIENCE

QUERY, HIT, MISS = 1, 2, 3
HEADER = struct.Struct("!BBHIIII")


def ask(node, url, source):
    """Sends an ICP query, checks the reply against RFC 2186, and returns its opcode."""
    payload = url.encode() + b"\0"
    query = HEADER.pack(QUERY, 2, HEADER.size + 4 + len(payload), 77, 0, 0, 0) + bytes(4) + payload
    with socket.socket(type=socket.SOCK_DGRAM) as asker:
        asker.settimeout(PATIENCE)
        asker.bind((source, 0))
        asker.connect(node.icp)
        asker.send(query)
        reply = asker.recv(65536)
    opcode, version, length, number, *_ = HEADER.unpack_from(reply)
    assert (version, length, number, reply[HEADER.size:]) == (2, len(reply), 77, payload)
    return opcode


@pytest.mark.parametrize("lifetime, answer", [(3600, HIT), (20, MISS), (None, MISS)])
def test_a_hit_promises_thirty_more_seconds(cluster, origin, lifetime, answer):
    holder, asker = cluster.children
    resource = origin.object(headers={"Cache-Control": f"max-age={lifetime}"})
    if lifetime:
        holder.fetch(resource)
        holder.wait_holds(resource.url)
    assert ask(holder, resource.url, asker.icp.host) == answer


def test_only_if_cached_looks_no_further_than_the_node(cluster, child, origin):
    resource = origin.object()
    cluster.publish(resource)
    cluster.children[1].fetch(resource)
    assert child.get(resource.url, {"Cache-Control": "only-if-cached"}).status == 504


def test_what_came_from_a_sibling_is_kept(cluster, origin):
    first, second = cluster.children
    resource = origin.object()
    first.fetch(resource)
    first.wait_holds(resource.url)
    assert [second.fetch(resource).detail for _ in range(2)] == ["sibling", "memory"]


def test_a_frozen_or_dead_sibling_costs_no_request(start_cluster, origin):
    cluster = start_cluster()
    survivor, victim = cluster.children
    first, second = origin.object(), origin.object()
    victim.fetch(first)
    victim.fetch(second)
    cluster.catch_up()
    with victim.frozen():
        assert survivor.fetch(first).detail == "iscsi"
    victim.crash()
    assert survivor.fetch(second).detail == "iscsi"
