"""The measuring client. It connects before the clock starts, and checks after it stops."""

import ipaddress
import random
import re
import select
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from . import content
from .control import Failure
from .layout import USERS, Address

PATIENCE_S = 60
LARGEST_READ = 256 * 1024
_LENGTH = re.compile(rb"(?i)\r\ncontent-length: *(\d+)")
_USERS = ipaddress.ip_network(USERS)


@dataclass
class Exchange:
    url: str
    referrer: str | None = None
    part: range | None = None
    tunnelled: bool = False
    began: float = 0
    ended: float = 0
    head: bytes = b""
    received: int = 0
    body: bytearray = field(init=False)

    def __post_init__(self) -> None:
        self.body = bytearray(len(self.part) if self.part else content.size_of(self.url))
        _, _, host, path = self.url.split("/", 3)
        lines = [f"GET {'/' + path if self.tunnelled else self.url} HTTP/1.1", f"Host: {host}"]
        if self.referrer:
            lines.append(f"Referer: {self.referrer}")
        if self.part:
            lines.append(f"Range: bytes={self.part[0]}-{self.part[-1]}")
        self.request = "\r\n".join([*lines, "", ""]).encode()

    @property
    def ms(self) -> float:
        return (self.ended - self.began) * 1000

    def send(self, connection: socket.socket) -> None:
        self.began = time.monotonic()
        connection.sendall(self.request)

    def receive(self, connection: socket.socket) -> bool:
        """Takes what has arrived, and says whether that was all."""
        if self.head.endswith(b"\r\n\r\n"):
            count = connection.recv_into(memoryview(self.body)[self.received:][:LARGEST_READ])
            self.received += count
        else:
            data = connection.recv(65536)
            count = len(data)
            self._take_head(data)
        if not count:
            raise Failure(f"{self.url}: the connection was closed")
        self.ended = time.monotonic()
        return self.received >= len(self.body)

    def _take_head(self, data: bytes) -> None:
        head, end, rest = (self.head + data).partition(b"\r\n\r\n")
        self.head = head + end
        if end:
            length = _LENGTH.search(head)
            status = b"206" if self.part else b"200"
            if head[9:12] != status or not length or int(length[1]) != len(self.body):
                raise Failure(f"{self.url}: unexpected response:\n{head.decode()}")
            self.body[:len(rest)] = rest
            self.received = len(rest)

    def abandon(self) -> None:
        """Leaves only what has arrived to be checked."""
        del self.body[self.received:]

    def check(self) -> str:
        """Returns the tier that served it."""
        if not content.is_part_of(self.url, self.part.start if self.part else 0, self.body):
            raise Failure(f"{self.url}: wrong bytes")
        return tier_of(self.head.decode())


def tier_of(head: str) -> str:
    """Where the nearest cache got a response, by Spirula's Cache-Status or Squid's X-Cache."""
    details: list[str] = re.findall(r"detail=(\w+)", head)
    if details:
        return "origin" if details[-2:] == ["origin", "parent"] else details[-1]
    members = re.findall(r"(?i)x-cache: (\w+) from (\w+)", head)
    hits = [node for result, node in members if result == "HIT"]
    if not hits:
        return "origin"
    return "memory" if members[-1][0] == "HIT" else "parent" if "parent" in hits else "sibling"


def new_user() -> str:
    """An address to ask from. A parent learns from what one address asks for in succession."""
    return str(_USERS[random.randrange(1, _USERS.num_addresses - 1)])


class Browser:
    """One user, with open connections to a proxy."""

    def __init__(self, proxy: Address, connections: int = 1) -> None:
        user = new_user()
        self.connections = [socket.create_connection(proxy, PATIENCE_S, (user, 0))
                            for _ in range(connections)]
        for connection in self.connections:
            connection.settimeout(None)

    def __enter__(self) -> "Browser":
        return self

    def __exit__(self, *_: object) -> None:
        for connection in self.connections:
            connection.close()

    def run(self, exchanges: Sequence[Exchange], bytes_per_second: float | None = None) -> None:
        """Each connection takes the next request when it is free."""
        waiting = list(reversed(exchanges))
        idle = list(self.connections)
        busy: dict[socket.socket, Exchange] = {}
        while waiting or busy:
            while waiting and idle:
                connection = idle.pop()
                busy[connection] = waiting.pop()
                busy[connection].send(connection)
            readable = select.select(list(busy), [], [], PATIENCE_S)[0]
            if not readable:
                raise Failure(f"no answer in {PATIENCE_S} s")
            for connection in readable:
                exchange = busy[connection]
                if exchange.receive(connection):
                    del busy[connection]
                    idle.append(connection)
                elif bytes_per_second:
                    due = exchange.began + exchange.received / bytes_per_second
                    time.sleep(max(0, due - time.monotonic()))


def fetch(proxy: Address, url: str) -> str:
    """Untimed, as a new user. Returns the tier."""
    exchange = Exchange(url)
    with Browser(proxy) as browser:
        browser.run([exchange])
    return exchange.check()
