"""Site b's small hits while site a is quiet, then saturated, and then cut off in mid-download."""

import time
from collections.abc import Sequence

from ..client import Browser, Exchange
from ..control import agent, wait_until
from ..layout import USUAL_RTT_MS, Route
from .bench import Bench, Cell, Cells, Rows
from .downloads import Downloads
from .plan import KB, MB, RIVALS

SATURATED_MBIT = 10
LARGE = 64 * MB
CONNECTIONS = 4
HITS_PER_SAMPLE = 10  # p99 needs far more hits than a median does
WARM_UPS = 2 * CONNECTIONS
LEAD_S = 2
CUT_LEAD_S = 0.5


def measure(bench: Bench) -> Rows:
    count = HITS_PER_SAMPLE * bench.plan.many_samples
    urls = bench.stock([LARGE] + [6 * KB] * (WARM_UPS + 3 * count))
    # Spirula goes last, so that its child's recovery from the cut disturbs nothing.
    return {route: _three_states(bench, route, *urls[route]) for route in reversed(RIVALS)}


def _three_states(bench: Bench, route: Route, large: str, *small: str) -> Cells:
    wan = agent("wan")
    quiet, saturated, cut = (small[WARM_UPS + index::3] for index in range(3))
    bench.shape()
    wan.shape_link_to("a", USUAL_RTT_MS, SATURATED_MBIT)
    # Connections that had known a faster link would have send buffers too large to fill.
    agent(route.host("a2")).restart_empty(route.name)
    bench.await_quiet()
    with Browser(route.proxy("b1"), CONNECTIONS) as browser:
        _time_each(route, browser, small[:WARM_UPS])
        cells = {"other_quiet": _time_each(route, browser, quiet)}
        with Downloads(route, "a2", [large]) as download:
            wait_until(download.received, f"the download by {route.title} to begin", 20)
            time.sleep(LEAD_S)
            before, began = wan.delivered_to("a"), time.monotonic()
            cell = cells["other_saturated"] = _time_each(route, browser, saturated)
            mbit = (wan.delivered_to("a") - before) * 8 / 1e6 / (time.monotonic() - began)
            cell.notes = {"link_use": round(mbit / SATURATED_MBIT, 3)}
            wan.cut_off("a")
            time.sleep(CUT_LEAD_S)
            cells["other_cut"] = _time_each(route, browser, cut)
    return cells


def _time_each(route: Route, browser: Browser, urls: Sequence[str]) -> Cell:
    cell = Cell(expected_tiers=[route.tier])
    exchanges = [Exchange(url) for url in urls]
    browser.run(exchanges)
    for exchange in exchanges:
        cell.add(exchange.began, [exchange])
    return cell
