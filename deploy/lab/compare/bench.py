"""What the workloads share: the two hierarchies, the link, and the way a sample is taken."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from .. import hierarchy
from ..client import Browser, Exchange
from ..control import Result, agent, at_once, wait_until
from ..hierarchy import tell_all
from ..layout import (CHILDREN, HOSTS, ROUTES, SITE_OF, SPIRULA, SQUID_BEST, USUAL_RTT_MS,
                      Route)
from ..results import Json, Series
from .plan import MB, RIVALS, Plan
from .processes import Forked

# Up to this rate a route needs so little CPU time that both can be measured at once.
SLOW_MBIT = 50
# For a proxy to accept the connections, and for a route's last packets to cross the WAN.
PAUSE_S = 0.02
QUIET_S = 0.2
QUIET_BYTES = 10_000


@dataclass
class Cell(Series):
    """One row's samples on one route."""

    expected_tiers: Sequence[str] = ()
    payload: int = 0  # the bytes of one sample's bodies
    has_ideal: bool = False
    notes: Json = field(default_factory=dict)

    def time(self, browser: Browser, exchanges: Sequence[Exchange]) -> None:
        """One sample: from the first request to the last byte."""
        browser.run(exchanges)
        self.add(exchanges[0].began, exchanges)

    def add(self, began: float, exchanges: Sequence[Exchange]) -> None:
        self.ms.append((max(exchange.ended for exchange in exchanges) - began) * 1000)
        self.tiers.update(exchange.check() for exchange in exchanges)
        self.payload = sum(len(exchange.body) for exchange in exchanges)

    @contextlib.contextmanager
    def counting_bytes(self, route: Route) -> Iterator[None]:
        before = agent("wan").bytes_of(route.name)
        time.sleep(PAUSE_S)
        yield
        time.sleep(PAUSE_S)
        self.wan_bytes += agent("wan").bytes_of(route.name) - before


Cells = dict[str, Cell]  # by row
Rows = dict[Route, Cells]


class Bench:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.bytes_per_second = plan.mbit * 1e6 / 8
        self._slow = plan.mbit <= SLOW_MBIT
        # The measured child. When they differ, it is Spirula's that has a sibling to ask first.
        self.child = {SPIRULA: "a1" if self._slow else "b1", SQUID_BEST: "b1"}

    def shape(self, loss_percent: float = 0) -> None:
        agent("wan").shape(USUAL_RTT_MS, self.plan.mbit, loss_percent)

    def start_empty(self) -> None:
        """A connection keeps the congestion control that it began with, so all begin anew."""
        self.shape()
        for nodes in CHILDREN, ["parent"]:
            tell_all("stop", ROUTES.values(), nodes)
        for host in HOSTS.keys() - {"wan"}:
            agent(host).route_over_wan(self.plan.congestion)
        tell_all("await_ready", RIVALS, ["parent"])
        self.restart_children()

    def restart_children(self) -> None:
        """Spirula's measured child starts last, so that it warms its sessions undisturbed."""
        last = self.child[SPIRULA]
        tell_all("stop", RIVALS, CHILDREN)
        at_once(lambda route: tell_all("await_ready", [route], [
            child for child in CHILDREN if (route, child) != (SPIRULA, last)]), RIVALS)
        tell_all("await_ready", [SPIRULA], [last])
        self.await_quiet()

    def echo_ms(self) -> float:
        """The fastest, since BBR paces the later ones."""
        return float(min(agent("b1").round_trips(5)))

    def await_quiet(self) -> None:
        def delivered() -> float:
            return float(sum(agent("wan").delivered_to(site) for site in set(SITE_OF.values())))

        def is_quiet() -> bool:
            before = delivered()
            time.sleep(QUIET_S)
            return delivered() - before < QUIET_BYTES
        wait_until(is_quiet, "the WAN to fall quiet")

    def stock(self, sizes: Sequence[int]) -> dict[Route, list[str]]:
        """Waits for the parents to store the objects and tell their children."""
        urls = at_once(lambda route: hierarchy.stock(route, sizes), RIVALS)
        time.sleep(0.7 + sum(sizes) / (400 * MB))
        return dict(zip(RIVALS, urls))

    def each_route(self, function: Callable[[Route], Result]) -> dict[Route, Result]:
        """On a slow link both run at once, each at its own site and in its own process."""
        if not self._slow:
            return {route: function(route) for route in RIVALS}
        running = {route: Forked(functools.partial(function, route)) for route in RIVALS}
        for process in running.values():
            process.wait()
        return {route: process.result() for route, process in running.items()}
