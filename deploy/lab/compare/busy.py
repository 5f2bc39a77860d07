"""Parent hits while large downloads fill the same link."""

import time

from ..client import Browser, Exchange
from ..control import agent
from ..layout import SITE_OF, Route
from .bench import Bench, Cell, Cells, Rows
from .downloads import Downloads
from .plan import KB, MB

DOWNLOADS = 4
SPARES = 1
LEAD_S = 2
PAUSE_S = 0.05


def measure(bench: Bench) -> Rows:
    plan = bench.plan
    # The two sizes are spread evenly among each other, after one unmeasured request for each.
    turns = sorted((index / count, row, size) for row, size, count in [
        ("busy_6k", 6 * KB, plan.many_samples), ("busy_300k", 300 * KB, plan.samples)]
        for index in range(count))
    seconds = 3 * (LEAD_S + 1 + plan.samples)  # about three times what the samples take
    large = max(int(bench.bytes_per_second * seconds / DOWNLOADS), 48 * MB)
    urls = bench.stock([large] * (DOWNLOADS + SPARES) + [6 * KB, 300 * KB]
                       + [size for *_, size in turns])

    def run(route: Route) -> Cells:
        child = bench.child[route]
        cells = {row: Cell(expected_tiers=[route.tier]) for row in ("busy_6k", "busy_300k")}
        small = urls[route][DOWNLOADS + SPARES:]
        with (Downloads(route, child, urls[route][:DOWNLOADS],
                        urls[route][DOWNLOADS:][:SPARES]) as downloads,
              Browser(route.proxy(child)) as browser):
            def counters() -> tuple[float, float, float]:
                own = sum(cell.payload * len(cell.ms) for cell in cells.values())
                return (agent("wan").delivered_to(SITE_OF[child]), downloads.received() + own,
                        time.monotonic())
            time.sleep(LEAD_S)
            browser.run([Exchange(url) for url in small[:2]])
            before = counters()
            for (_, row, _), url in zip(turns, small[2:]):
                time.sleep(PAUSE_S)
                cells[row].time(browser, [Exchange(url)])
            frames, bodies, elapsed = (new - old for new, old in zip(counters(), before))
        capacity = bench.bytes_per_second * elapsed
        for cell in cells.values():
            cell.notes = {"link_use": round(frames / capacity, 3),
                          "goodput": round(bodies / capacity, 3)}
        bench.await_quiet()
        return cells
    return bench.each_route(run)
