"""ICP datagrams (RFC 2186), and sockets that play a neighbour."""

import socket
import struct

from .node import section
from .wait import PATIENCE

QUERY, HIT, MISS, ERR, SECHO, DECHO, MISS_NOFETCH, DENIED, HIT_OBJ = 1, 2, 3, 4, 10, 11, 21, 22, 23
HEADER = struct.Struct("!BBHIIII")


def message(opcode, url, number=77, flags=0):
    payload = bytes(4 if opcode == QUERY else 0) + url.encode() + b"\0"
    return HEADER.pack(opcode, 2, HEADER.size + len(payload), number, flags, 0, 0) + payload


class Neighbour(socket.socket):
    """It sends only what the test tells it to."""

    def __init__(self, host):
        super().__init__(type=socket.SOCK_DGRAM)
        self.settimeout(PATIENCE)
        self.bind((host, 0))

    def as_sibling(self):
        host, port = self.getsockname()
        return section("sibling", host, icp_port=port)

    def ask(self, node, url, flags=0):
        """Sends a query, checks the reply, and returns its opcode."""
        self.sendto(message(QUERY, url, flags=flags), node.icp)
        reply, sender = self.recvfrom(65536)
        assert (reply, sender) == (message(reply[0], url), node.icp)
        return reply[0]

    def next_query(self):
        """The URL and the number."""
        query = self.recv(65536)
        return query[HEADER.size + 4:-1].decode(), HEADER.unpack_from(query)[3]


def start_site(configure_node, count, text="", **settings):
    """Children without a parent, each a sibling of the others."""
    nodes = [configure_node("child", text, **settings) for _ in range(count)]
    for node in nodes:
        with node.config.open("a") as config:
            config.writelines(other.as_sibling() for other in nodes if other is not node)
    return [node.start() for node in nodes]


def sibling_states(node):
    return [sibling["state"] for sibling in node.status()["siblings"]]
