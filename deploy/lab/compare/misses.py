"""Bursts that the parent must pass on to the origin: misses, and new tunnels."""

import select
import socket
import time
from collections.abc import Sequence

from .. import content
from ..client import PATIENCE_S, Browser, Exchange
from ..control import Failure
from ..layout import CHILDREN, HOSTS, TUNNEL_PORT, Route
from .bench import Bench, Cell, Cells, Rows
from .plan import KB, RIVALS

BURST = [30 * KB] * 32
TUNNELS = 12
REFILL_S = 0.3  # for a child to replace the spare connections that tunnels have used up


def _burst(route: Route, child: str, cell: Cell) -> None:
    with Browser(route.proxy(child), len(BURST)) as browser, cell.counting_bytes(route):
        cell.time(browser, [Exchange(content.new_url(size)) for size in BURST])


def first(bench: Bench) -> Rows:
    """The children must be new."""
    cells = {route: Cell(expected_tiers=["origin"]) for route in RIVALS}
    for index in range(bench.plan.samples):
        if index and index % len(CHILDREN) == 0:
            bench.restart_children()
        for route, cell in cells.items():
            _burst(route, CHILDREN[index % len(CHILDREN)], cell)
    return {route: {"misses_first": cell} for route, cell in cells.items()}


class Idleness:
    """Bursts at children that have been left alone, while other workloads use other children."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._cells = {route: Cell(expected_tiers=["origin"], notes={"idle_s": []})
                       for route in RIVALS}
        self._since = time.monotonic()
        self._attempts = 0

    def begin(self) -> Rows:
        for route in RIVALS:
            for child in CHILDREN:
                _burst(route, child, Cell())
        self._since = time.monotonic()
        return {}

    def samples_wanted(self) -> int:
        return self._bench.plan.samples - self._attempts

    def seconds_left(self) -> float:
        return max(0, self._since + self._bench.plan.idle_s - time.monotonic())

    def sample(self, others_ran: bool) -> Rows:
        """Returns the row once it is complete."""
        time.sleep(self.seconds_left())
        count = min(len(CHILDREN) - others_ran, self.samples_wanted())
        self._attempts += count
        for route, cell in self._cells.items():
            resting = [child for child in CHILDREN
                       if not (others_ran and child == self._bench.child[route])]
            for child in resting[::-1][:count]:
                cell.notes["idle_s"].append(round(time.monotonic() - self._since))
                _burst(route, child, cell)
        self._since = time.monotonic()
        return {} if self.samples_wanted() else {
            route: {"misses_idle": cell} for route, cell in self._cells.items()}


def tunnels(bench: Bench) -> Rows:
    def run(route: Route) -> Cells:
        cell = Cell(expected_tiers=["origin"])
        with cell.counting_bytes(route):
            for _ in range(bench.plan.samples):
                exchanges = [Exchange(content.new_url(KB), tunnelled=True) for _ in range(TUNNELS)]
                with Browser(route.proxy(bench.child[route]), TUNNELS) as browser:
                    time.sleep(REFILL_S)
                    began = time.monotonic()
                    _run_tunnelled(browser.connections, exchanges)
                cell.add(began, exchanges)
        return {"tunnels": cell}
    return bench.each_route(run)


def _run_tunnelled(connections: Sequence[socket.socket], exchanges: Sequence[Exchange]) -> None:
    """Each request is sent as soon as its own tunnel is open."""
    origin = f"{HOSTS['origin']}:{TUNNEL_PORT}"
    busy = dict(zip(connections, exchanges))
    replies = dict.fromkeys(connections, b"")
    for connection in connections:
        connection.sendall(f"CONNECT {origin} HTTP/1.1\r\nHost: {origin}\r\n\r\n".encode())
    while busy:
        readable = select.select(list(busy), [], [], PATIENCE_S)[0]
        if not readable:
            raise Failure(f"no answer through a tunnel in {PATIENCE_S} s")
        for connection in readable:
            if connection not in replies:
                if busy[connection].receive(connection):
                    del busy[connection]
                continue
            data = connection.recv(4096)
            replies[connection] += data
            if not data or b"\r\n\r\n" in replies[connection]:
                reply = replies.pop(connection)
                if reply[9:12] != b"200":
                    raise Failure(f"CONNECT was answered with {reply[:80]!r}")
                busy[connection].send(connection)
