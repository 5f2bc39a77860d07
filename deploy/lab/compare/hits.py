"""Parent hits on a link that carries nothing else: whole objects, ranges, and under loss."""

from collections.abc import Callable, Sequence

from ..client import Browser, Exchange
from ..layout import Route
from .bench import Bench, Cell, Cells, Rows
from .plan import MB

RANGED_OBJECT = 16 * MB
RANGE_OFFSET = 6_000_001
LOSS_PERCENT = 1


def whole(bench: Bench, row: str, size: int) -> Rows:
    return _measure(bench, row, [size], bench.plan.samples)


def ranges(bench: Bench, row: str, length: int) -> Rows:
    part = range(RANGE_OFFSET, RANGE_OFFSET + length)
    return _measure(bench, row, [RANGED_OBJECT], bench.plan.samples, part=part)


def lossy(bench: Bench, row: str, sizes: Sequence[int], samples: int) -> Rows:
    return _measure(bench, row, sizes, samples, loss_percent=LOSS_PERCENT)


def _measure(bench: Bench, row: str, sizes: Sequence[int], samples: int,
             part: range | None = None, loss_percent: float = 0) -> Rows:
    """A sample asks for objects of all the sizes at once. Warming is without loss."""
    warm_ups = 2 if sum(sizes) <= MB else 1
    urls = bench.stock([*sizes] * (warm_ups + samples))

    def rounds(first: int, count: int) -> Callable[[Route], Cells]:
        def run(route: Route) -> Cells:
            cell = Cell(expected_tiers=[route.tier], has_ideal=not loss_percent)
            with (Browser(route.proxy(bench.child[route]), len(sizes)) as browser,
                  cell.counting_bytes(route)):
                for index in range(first, first + count):
                    batch = urls[route][index * len(sizes):][:len(sizes)]
                    cell.time(browser, [Exchange(url, part=part) for url in batch])
            return {row: cell}
        return run
    bench.each_route(rounds(0, warm_ups))
    bench.shape(loss_percent)
    return bench.each_route(rounds(warm_ups, samples))
