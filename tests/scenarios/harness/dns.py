"""A name server on loopback that knows only what a test gives it."""

import socket
import struct
import threading

from .loopback import free_address
from .wait import wait_until

_FAMILIES = {1: socket.AF_INET, 28: socket.AF_INET6}
_HEADER_SIZE = 12
_ANSWER, _NO_SUCH_NAME = 0x8180, 0x8183


class NameServer:
    """`names` maps a name to its addresses, or to None for a name that never gets an answer."""

    def __init__(self, names):
        self.names = names
        self.queries = []
        self.address = free_address()
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(self.address)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def wait_asked(self, name):
        wait_until(lambda: name in self.queries, f"a query for {name}")

    def close(self):
        self._socket.sendto(b"", self.address)
        self._thread.join()
        self._socket.close()

    def _serve(self):
        while True:
            query, asker = self._socket.recvfrom(1500)
            if not query:
                return
            if reply := self._reply(query):
                self._socket.sendto(reply, asker)

    def _reply(self, query):
        labels, at = [], _HEADER_SIZE
        while query[at]:
            labels.append(query[at + 1:at + 1 + query[at]].decode().lower())
            at += 1 + query[at]
        name, kind = ".".join(labels), int.from_bytes(query[at + 1:at + 3], "big")
        self.queries.append(name)
        hosts = self.names.get(name, [])
        if hosts is None:
            return None
        family = _FAMILIES.get(kind)
        found = [socket.inet_pton(family, host) for host in hosts
                 if family == (socket.AF_INET6 if ":" in host else socket.AF_INET)]
        flags = _ANSWER if name in self.names else _NO_SUCH_NAME
        records = (struct.pack("!HHHIH", 0xC000 | _HEADER_SIZE, kind, 1, 60, len(packed)) + packed
                   for packed in found)
        return b"".join([query[:2], struct.pack("!5H", flags, 1, len(found), 0, 0),
                         query[_HEADER_SIZE:at + 5], *records])
