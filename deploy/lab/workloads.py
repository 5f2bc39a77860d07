"""The workloads. In each, the parent has every object and the measured child has none."""

import contextlib
import random
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass

from . import content, hierarchy
from .apt import Apt
from .client import Browser, Exchange
from .control import agent, at_once
from .hierarchy import settle, stock
from .layout import CHILDREN, ROUTES, USUAL_MBIT, Address, Route
from .results import Series

KB = 1024
SHAPES = {"6k": [6 * KB], "100k": [100 * KB], "burst": [6 * KB] * 32}
PAGE = [30 * KB] + [size * KB for size in (1, 2, 3, 5, 8, 12, 18, 25, 40, 60)] * 3
BROWSER_CONNECTIONS = 6
WARM_UPS = 2
BULK_SHARE = 0.2  # of the link, for the bulk read that small objects run beside
BULK_LEAD_S = 1
# For a proxy to accept the connections, and for a route's last packets to cross the WAN.
PAUSE_S = 0.01


@dataclass(frozen=True)
class Plan:
    """A state of the WAN, and how many samples to take in it. 0 leaves a workload out."""

    rtt_ms: float
    loss_percent: float = 0
    mbit: float = USUAL_MBIT
    restarts: int = 1
    warm: int = 5
    idle_s: float = 0
    pages: int = 1
    apt_runs: int = 0
    random_requests: int = 0
    bulk_bytes: int = 0
    beside_bulk: int = 0


class Workloads:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.series: dict[str, dict[str, Series]] = defaultdict(lambda: defaultdict(Series))
        self.routes = list(ROUTES.values())

    def run(self) -> None:
        plan = self.plan
        hierarchy.restart_empty(["a1", "b1"])
        steps = [(self.page, plan.pages), (self.apt, plan.apt_runs),
                 (self.at_random, plan.random_requests), (self.beside_bulk, plan.beside_bulk),
                 (self.bulk, plan.bulk_bytes),
                 (self.first, plan.restarts), (self.warm, plan.warm), (self.idle, plan.idle_s)]
        for step, amount in steps:
            if amount:
                print(f"  {step.__doc__} ...", end="", file=sys.stderr, flush=True)
                began = time.monotonic()
                step()
                print(f" {time.monotonic() - began:.0f} s", file=sys.stderr)

    def first(self) -> None:
        """first requests of new children"""
        for turn in range(self.plan.restarts):
            urls = self._stock_shapes(1)
            hierarchy.restart_empty(CHILDREN)
            time.sleep(0.5)  # the work of starting is not to fall into a sample
            self._each_child_one_shape("first", turn, urls)

    def warm(self) -> None:
        """warm connections"""
        urls = self._stock_shapes(WARM_UPS + self.plan.warm)
        settle()
        for route in self.routes:
            for shape, sizes in SHAPES.items():
                batches = urls[route, shape]
                with Browser(route.proxy("b1"), len(sizes)) as browser:
                    for batch in batches[:WARM_UPS]:
                        _time_batch(browser, batch, Series())
                    with self._recording(f"{shape}_warm", route) as series:
                        for batch in batches[WARM_UPS:]:
                            _time_batch(browser, batch, series)

    def idle(self) -> None:
        """after idleness"""
        urls = self._stock_shapes(len(CHILDREN))
        time.sleep(self.plan.idle_s)
        for turn in range(len(CHILDREN)):
            self._each_child_one_shape("idle", turn, urls)

    def page(self) -> None:
        """a page seen at the other site"""
        def seen_at_a(route: Route) -> list[list[str]]:
            pages = [[content.new_url(size) for size in PAGE] for _ in range(self.plan.pages)]
            for page in pages:
                _time_page(route.proxy("a1"), page, Series())
            return pages
        pages = at_once(seen_at_a, self.routes)
        settle()
        for route, its_pages in zip(self.routes, pages):
            with self._recording("page", route) as series:
                for page in its_pages:
                    _time_page(route.proxy("b1"), page, series)

    def apt(self) -> None:
        """apt-get, after a run at the other site"""
        def seen_at_a(route: Route) -> list[Apt]:
            apts = [Apt() for _ in range(self.plan.apt_runs)]
            for apt in apts:
                apt.download(route.proxy("a1"))
            return apts
        apts = at_once(seen_at_a, self.routes)
        settle()
        for route, its_apts in zip(self.routes, apts):
            with self._recording("apt", route) as series:
                for apt in its_apts:
                    ms, tiers = apt.download(route.proxy("b1"))
                    series.ms.append(ms)
                    series.tiers.update(tiers)

    def at_random(self) -> None:
        """objects at random"""
        count = self.plan.random_requests

        def seen_at_a(route: Route) -> list[str]:
            """One user takes all the objects, so the parent learns an order that means nothing."""
            urls = [content.new_url(6 * KB) for _ in range(4 * count)]
            with Browser(route.proxy("a1"), 32) as browser:
                _time_batch(browser, urls, Series())
            return random.Random(0).sample(urls, count)
        choices = at_once(seen_at_a, self.routes)
        hierarchy.restart_empty(["b1"])  # without the credit that other workloads have earned
        settle()
        for route, urls in zip(self.routes, choices):
            exchanges = [Exchange(url) for url in urls]
            with (Browser(route.proxy("b1"), BROWSER_CONNECTIONS) as browser,
                  self._recording("random", route) as series):
                browser.run(exchanges)
                _check(exchanges, series)
                series.ms += [exchange.ms for exchange in exchanges]

    def beside_bulk(self) -> None:
        """small objects beside a bulk read"""
        connections = 4
        rate = self.plan.mbit * 1e6 / 8 * BULK_SHARE
        seconds = BULK_LEAD_S + 1.25 * self.plan.beside_bulk / connections * self.plan.rtt_ms / 1000
        sizes = [int(rate * seconds)] + [6 * KB] * self.plan.beside_bulk
        stocks = [stock(route, sizes) for route in self.routes]
        settle()
        for route, (large, *urls) in zip(self.routes, stocks):
            exchanges = [Exchange(url) for url in urls]
            with (ProcessPoolExecutor(1) as pool, self._recording("beside_bulk", route) as series,
                  Browser(route.proxy("b1"), connections) as browser):
                bulk: Future[float] = pool.submit(_read_slowly, route.proxy("b1"), large, rate)
                time.sleep(BULK_LEAD_S)
                browser.run(exchanges)
                bulk_ended = bulk.result()
                _check(exchanges, series)
                series.ms += [exchange.ms for exchange in exchanges if exchange.ended < bulk_ended]

    def bulk(self) -> None:
        """one large object"""
        urls = at_once(lambda route: stock(route, [self.plan.bulk_bytes]), self.routes)
        settle()
        for route, url in zip(self.routes, urls):
            with Browser(route.proxy("b1")) as browser, self._recording("bulk", route) as series:
                _time_batch(browser, url, series)

    def _stock_shapes(self, count: int) -> dict[tuple[Route, str], list[list[str]]]:
        return {(route, shape): [stock(route, sizes) for _ in range(count)]
                for route in self.routes for shape, sizes in SHAPES.items()}

    def _each_child_one_shape(self, state: str, turn: int,
                              urls: dict[tuple[Route, str], list[list[str]]]) -> None:
        """The shapes go to different children, so that none warms the way for another."""
        for route in self.routes:
            for index, (shape, sizes) in enumerate(SHAPES.items()):
                child = CHILDREN[(index + turn) % len(CHILDREN)]
                with (Browser(route.proxy(child), len(sizes)) as browser,
                      self._recording(f"{shape}_{state}", route) as series):
                    _time_batch(browser, urls[route, shape].pop(), series)

    @contextlib.contextmanager
    def _recording(self, workload: str, route: Route) -> Iterator[Series]:
        series = self.series[workload][route.name]
        before = agent("wan").bytes_of(route.name)
        time.sleep(PAUSE_S)
        yield series
        time.sleep(PAUSE_S)
        series.wan_bytes += agent("wan").bytes_of(route.name) - before


def _check(exchanges: Sequence[Exchange], series: Series) -> None:
    series.tiers.update(exchange.check() for exchange in exchanges)


def _record_whole(exchanges: Sequence[Exchange], series: Series) -> None:
    series.ms.append((max(exchange.ended for exchange in exchanges) - exchanges[0].began) * 1000)
    _check(exchanges, series)


def _time_batch(browser: Browser, urls: Sequence[str], series: Series) -> None:
    exchanges = [Exchange(url) for url in urls]
    browser.run(exchanges)
    _record_whole(exchanges, series)


def _time_page(proxy: Address, urls: Sequence[str], series: Series) -> None:
    page = Exchange(urls[0])
    embedded = [Exchange(url, referrer=page.url) for url in urls[1:]]
    with Browser(proxy, BROWSER_CONNECTIONS) as browser:
        time.sleep(PAUSE_S)
        browser.run([page])
        browser.run(embedded)
    _record_whole([page, *embedded], series)


def _read_slowly(proxy: Address, url: str, bytes_per_second: float) -> float:
    """Returns when it ended."""
    exchange = Exchange(url)
    with Browser(proxy) as browser:
        browser.run([exchange], bytes_per_second)
    exchange.check()
    return exchange.ended
