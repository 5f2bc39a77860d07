"""What Spirula aims for at 40 ms, against Squid at its best."""

from .layout import NO_READ_AHEAD, SPIRULA, SQUID_BEST, Route
from .results import WORKLOADS, Json


def judge(condition: Json) -> list[tuple[str, str, str]]:
    """Each target, what was measured, and whether that meets it."""
    rows = []

    def figure(workload: str, key: str = "median_ms", route: Route = SPIRULA) -> float:
        return float(condition["workloads"][workload][route.name][key])

    def add(workload: str, target: str, measured: str, met: bool) -> None:
        rows.append((f"{WORKLOADS[workload]}, {target}", measured, "met" if met else "MISSED"))

    for shape, limit in ("6k", 1.1), ("100k", 1.5):
        for state in "first", "warm", "idle":
            rtts = figure(f"{shape}_{state}", "median_rtts")
            add(f"{shape}_{state}", f"at most {limit} RTT", f"{rtts:.2f} RTT", rtts <= limit)
    for workload, factor in [("100k_first", 2), ("burst_first", 1), ("burst_idle", 1),
                             ("page", 2.5), ("apt", 3), ("bulk", 1)]:
        speedup = figure(workload, route=SQUID_BEST) / figure(workload)
        add(workload, "no slower than Squid" if factor == 1 else f"{factor} times as fast as Squid",
            f"{speedup:.2f} times as fast", speedup >= factor)
    if condition["bulk_bytes"] >= 10 ** 9:  # a smaller one is mostly its first round trips
        share = condition["bulk_bytes"] * 8 / figure("bulk") / 1000 / condition["mbit"]
        add("bulk", "at least 90% of the link", f"{share:.1%}", share >= 0.9)
    key = "wan_bytes_per_sample"
    extra = figure("random", key) / figure("random", key, NO_READ_AHEAD) - 1
    add("random", "read-ahead adds under 5% to WAN bytes", f"{extra:+.1%}", extra < 0.05)
    p99 = figure("beside_bulk", "p99_rtts")
    add("beside_bulk", "p99 within 1.5 RTT", f"{p99:.2f} RTT", p99 <= 1.5)
    return rows
