"""Runs the workloads in each state of the WAN. Progress goes to stderr, and JSON to stdout."""

import dataclasses
import json
import os
import platform
import re
import statistics
import sys
from pathlib import Path

from . import hierarchy
from .control import agent, run
from .layout import HOSTS, ROUTES, SQUID_INSTALLED
from .results import Json
from .workloads import Plan, Workloads

MB = 1000 * 1000
FULL = [
    Plan(40, restarts=3, warm=15, idle_s=90, pages=5, apt_runs=3, random_requests=300,
         bulk_bytes=1000 * MB, beside_bulk=200),
    Plan(10, apt_runs=1, bulk_bytes=16 * MB),
    Plan(100, warm=3, bulk_bytes=16 * MB),
    Plan(40, loss_percent=0.5, warm=10, pages=3, bulk_bytes=16 * MB),
]
QUICK = [Plan(40, idle_s=3, apt_runs=1, random_requests=100, bulk_bytes=32 * MB, beside_bulk=60)]


def measure(plan: Plan) -> Json:
    agent("wan").shape(plan.rtt_ms, plan.mbit, plan.loss_percent)
    rtt_ms = statistics.median(agent("b1").round_trips(9))
    print(f"{plan.rtt_ms} ms ({rtt_ms:.1f} by echo), {plan.mbit} Mbit/s, {plan.loss_percent}% loss",
          file=sys.stderr)
    workloads = Workloads(plan)
    workloads.run()
    return {**dataclasses.asdict(plan), "echo_rtt_ms": round(rtt_ms, 2), "workloads": {
        workload: {route: series.summary(rtt_ms) for route, series in routes.items()}
        for workload, routes in workloads.series.items()}}


def wrong_tiers(conditions: list[Json]) -> list[str]:
    complaints = []
    for condition in conditions:
        for workload, routes in condition["workloads"].items():
            for name, summary in routes.items():
                # As installed, Squid keeps nothing over 512 KB.
                uncached = workload == "bulk" and ROUTES[name] == SQUID_INSTALLED
                expected = "origin" if uncached else ROUTES[name].tier
                if set(summary["tiers"]) != {expected}:
                    complaints.append(f"{workload} on {name} at {condition['rtt_ms']} ms: expected "
                                      f"{expected}, but was served by {summary['tiers']}")
    return complaints


def describe_machine(congestion_control: str | None) -> Json:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    default = Path("/proc/sys/net/ipv4/tcp_congestion_control").read_text().strip()
    return {"cpu": model[1] if model else platform.machine(), "cores": os.cpu_count(),
            "kernel": platform.release(), "congestion control": congestion_control or default,
            "delay": agent("wan").kind(), "squid": run("squid -v").split()[3]}


def main(quick: bool, congestion_control: str | None) -> None:
    hierarchy.await_ready()
    for host in HOSTS.keys() - {"wan"}:
        agent(host).route_over_wan(congestion_control)
    hierarchy.restart_empty(["parent"])
    conditions = [measure(plan) for plan in (QUICK if quick else FULL)]
    agent("wan").shape()
    json.dump({"machine": describe_machine(congestion_control), "conditions": conditions,
               "wrong_tiers": wrong_tiers(conditions)}, sys.stdout)
