"""apt-get downloads what build-essential needs, after one run at the other site."""

from .. import hierarchy
from ..apt import BUILD_ESSENTIAL, Apt
from ..control import agent
from ..layout import USUAL_RTT_MS, Route
from .bench import Bench, Cell, Cells, Rows
from .plan import RIVALS

EARLIER_MBIT = 200  # at least, for the unmeasured runs


def measure(bench: Bench) -> Rows:
    apts = {route: [Apt(BUILD_ESSENTIAL) for _ in range(bench.plan.samples)] for route in RIVALS}

    def run_elsewhere(route: Route) -> None:
        for apt in apts[route]:
            apt.download(route.proxy("a1" if bench.child[route] == "b1" else "b1"))

    def run(route: Route) -> Cells:
        size = BUILD_ESSENTIAL.size()
        cells = {"apt": Cell(expected_tiers=[route.tier], payload=size, has_ideal=True),
                 "apt_warm": Cell(expected_tiers=["memory", "disk"], payload=size)}
        for apt in apts[route]:
            for cell in cells.values():
                with cell.counting_bytes(route):
                    ms, tiers = apt.download(route.proxy(bench.child[route]))
                cell.ms.append(ms)
                cell.tiers.update(tiers)
        return cells
    agent("wan").shape(USUAL_RTT_MS, max(bench.plan.mbit, EARLIER_MBIT))
    bench.each_route(run_elsewhere)
    bench.shape()
    hierarchy.settle()
    return bench.each_route(run)
