"""What a measurement yields, and its form in JSON."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

Json = dict[str, Any]

WORKLOADS = {
    "6k_first": "6 KB, first request", "6k_warm": "6 KB, warm", "6k_idle": "6 KB, after idle",
    "100k_first": "100 KB, first request", "100k_warm": "100 KB, warm",
    "100k_idle": "100 KB, after idle",
    "burst_first": "32 x 6 KB, first", "burst_warm": "32 x 6 KB, warm",
    "burst_idle": "32 x 6 KB, after idle",
    "page": "Page with 30 objects", "apt": "apt-get, 100 packages", "random": "Objects at random",
    "bulk": "One large object", "beside_bulk": "6 KB beside a bulk read",
}


@dataclass
class Series:
    """The samples of one workload on one route."""

    ms: list[float] = field(default_factory=list)
    tiers: Counter[str] = field(default_factory=Counter)
    wan_bytes: float = 0

    def summary(self, rtt_ms: float) -> Json:
        median = statistics.median(self.ms)
        p99 = sorted(self.ms)[math.ceil(len(self.ms) * 0.99) - 1]
        return {
            "median_ms": round(median, 2), "median_rtts": round(median / rtt_ms, 3),
            "p99_ms": round(p99, 2), "p99_rtts": round(p99 / rtt_ms, 3),
            "wan_bytes_per_sample": round(self.wan_bytes / len(self.ms)),
            "tiers": dict(self.tiers), "samples_ms": [round(ms, 2) for ms in self.ms],
        }
