"""What can be compared, and what one run is asked to compare."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..layout import SPIRULA, SQUID_BEST

KB = 1024
MB = 1024 * KB
RIVALS = (SPIRULA, SQUID_BEST)
WORKLOADS = ("hits", "ranges", "busy", "first", "idle", "tunnels", "loss", "isolation", "apt")
QUICK_WORKLOADS = ("ranges", "busy", "first", "idle", "tunnels", "isolation")
SAMPLES = 9
MANY_SAMPLES = 21
IDLE_S = 20
ROWS = {
    "hit_300k": "Hit of 300 KB", "hit_1m": "Hit of 1 MB", "hit_5m": "Hit of 5 MB",
    "range_1m": "Range of 1 MB", "range_5m": "Range of 5 MB",
    "busy_6k": "6 KB beside four downloads", "busy_300k": "300 KB beside four downloads",
    "misses_first": "32 misses of 30 KB, first", "misses_idle": "32 misses of 30 KB, after idle",
    "tunnels": "12 new tunnels",
    "loss_100k": "100 KB, 1% loss", "loss_1m": "1 MB, 1% loss", "loss_burst": "32 x 30 KB, 1% loss",
    "other_quiet": "6 KB, other site quiet", "other_saturated": "6 KB, other site saturated",
    "other_cut": "6 KB, other site cut off",
    "apt": "build-essential, seen elsewhere", "apt_warm": "build-essential, warm child",
}


@dataclass(frozen=True)
class Plan:
    """A state of the WAN, and what to measure in it."""

    congestion: str
    mbit: int
    workloads: Sequence[str]
    samples: int
    many_samples: int  # for rows that are cheap and vary much
    idle_s: float


def choose(quick: bool, congestions: Sequence[str], rates: Sequence[int], only: Sequence[str],
           samples: int | None) -> list[Plan]:
    """Fills in what the command line left open."""
    samples = samples or (1 if quick else None)
    usual = QUICK_WORKLOADS if quick else [name for name in WORKLOADS if name != "apt"]
    return [Plan(congestion, mbit, only or usual,
                 samples or SAMPLES, samples or MANY_SAMPLES, 1 if quick else IDLE_S)
            for mbit in rates or ([200] if quick else [200, 20])
            for congestion in congestions or (["cubic"] if quick else ["cubic", "bbr"])]
