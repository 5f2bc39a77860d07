"""Runs the workloads in each state of the WAN. Each row goes to stderr when it is complete, and
all the results so far go to stdout as a line of JSON."""

import dataclasses
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import product

from .. import hierarchy
from ..control import Failure, agent
from ..layout import NODES, SPIRULA, USUAL_RTT_MS, Route
from ..measure import describe_machine
from ..results import Json
from . import busy, hits, isolation, misses, packages, report
from .bench import Bench, Cell, Rows
from .plan import KB, MB, RIVALS, Plan

Step = tuple[str, Callable[[], Rows]]  # a workload, and one part of it


def _steps_at_one_child(bench: Bench) -> list[Step]:
    """Loss comes last, since it leaves the connections with small windows."""
    few, many = bench.plan.samples, bench.plan.many_samples
    steps: list[Step] = [
        ("hits", partial(hits.whole, bench, "hit_300k", 300 * KB)),
        ("hits", partial(hits.whole, bench, "hit_1m", MB)),
        ("hits", partial(hits.whole, bench, "hit_5m", 5 * MB)),
        ("ranges", partial(hits.ranges, bench, "range_1m", MB)),
        ("ranges", partial(hits.ranges, bench, "range_5m", 5 * MB)),
        ("busy", partial(busy.measure, bench)),
        ("tunnels", partial(misses.tunnels, bench)),
        ("loss", partial(hits.lossy, bench, "loss_100k", [100 * KB], many)),
        ("loss", partial(hits.lossy, bench, "loss_burst", misses.BURST, many)),
        ("loss", partial(hits.lossy, bench, "loss_1m", [MB],
                         many if bench.plan.congestion == "bbr" else few)),
    ]
    return [step for step in steps if step[0] in bench.plan.workloads]


class Condition:
    def __init__(self, plan: Plan, results: Json) -> None:
        self._plan = plan
        self._bench = Bench(plan)
        self._results = results
        self._json: Json = {**dataclasses.asdict(plan), "rtt_ms": USUAL_RTT_MS, "rows": {}}

    def run(self) -> None:
        bench, workloads = self._bench, self._plan.workloads
        began = time.monotonic()
        bench.start_empty()
        self._json["echo_rtt_ms"] = round(bench.echo_ms(), 2)
        self._results["conditions"].append(self._json)
        print(report.heading(self._json), file=sys.stderr)
        if "first" in workloads:
            self._take("first", partial(misses.first, bench))
        steps = _steps_at_one_child(bench)
        if "idle" in workloads:
            self._idle_during(steps)
        for step in steps:
            self._take(*step)
        self._check_congestion_control()
        if "isolation" in workloads:
            self._take("isolation", partial(isolation.measure, bench))
        if "apt" in workloads:
            if len(workloads) > 1:
                bench.start_empty()
            self._take("apt", partial(packages.measure, bench))
        self._json["seconds"] = round(time.monotonic() - began)
        print(f"This took {self._json['seconds']} s.", file=sys.stderr)
        self._save()

    def _idle_during(self, steps: list[Step]) -> None:
        """Fills the periods of idleness with steps, which it takes off the list."""
        idleness = misses.Idleness(self._bench)
        self._take("idle", idleness.begin)
        while idleness.samples_wanted():
            others_ran = bool(steps)
            while steps and idleness.seconds_left():
                self._take(*steps.pop(0))
            self._take("idle", partial(idleness.sample, others_ran))

    def _take(self, workload: str, step: Callable[[], Rows]) -> None:
        """A step that fails is a fault, and the others still run."""
        try:
            self._bench.await_quiet()
            rows = step()
        except (Failure, OSError) as error:
            self._fault(f"{workload}: {error}")
            return
        finally:
            self._bench.shape()
        for row in rows.get(RIVALS[0], {}):
            summaries = {route.name: self._summary(row, route, rows[route][row])
                         for route in RIVALS}
            self._json["rows"][row] = summaries
            print(report.line(row, summaries), file=sys.stderr)
        self._save()

    def _summary(self, row: str, route: Route, cell: Cell) -> Json:
        if not cell.tiers or not set(cell.tiers) <= set(cell.expected_tiers):
            self._fault(f"{row} on {route.title}: expected {' or '.join(cell.expected_tiers)}, "
                        f"but was served by {dict(cell.tiers)}")
        if "origin" in cell.expected_tiers and cell.wan_bytes < cell.payload * len(cell.ms):
            self._fault(f"{row} on {route.title}: did not go through the parent")
        summary: Json = {**cell.summary(USUAL_RTT_MS), "bytes": cell.payload, **cell.notes}
        if not cell.wan_bytes:
            del summary["wan_bytes_per_sample"]  # other traffic was on the same ports
        if cell.has_ideal:
            summary["ideal_ms"] = round(
                USUAL_RTT_MS + cell.payload / self._bench.bytes_per_second * 1000, 2)
        return summary

    def _check_congestion_control(self) -> None:
        """At both ends of every connection across the WAN, whichever program holds it.
        Spirula's child itself chooses Reno for the iSCSI commands that it sends."""
        self._json["wan_sockets"] = {}
        for route, node in product(RIVALS, NODES):
            host = route.host(node)
            sockets = self._json["wan_sockets"][host] = agent(host).congestion_controls(route.name)
            own_choice = ["reno"] if route == SPIRULA and node != "parent" else []
            if not set(sockets) <= {self._plan.congestion, *own_choice}:
                self._fault(f"the WAN connections of {host} use {sockets}")

    def _fault(self, text: str) -> None:
        print(f"Fault: {text}", file=sys.stderr)
        self._results["faults"].append(f"{report.title_of(self._json)}: {text}")
        self._save()

    def _save(self) -> None:
        print(json.dumps(self._results), flush=True)


def main(*plans: Json) -> None:
    hierarchy.await_containers()
    machine = describe_machine(", ".join(sorted({plan["congestion"] for plan in plans})))
    results: Json = {"machine": machine, "conditions": [], "faults": []}
    try:
        for plan in plans:
            Condition(Plan(**plan), results).run()
    finally:
        agent("wan").shape()
