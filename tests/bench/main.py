"""Measures Spirula beside its peers: servers on one core, wrk on another, rounds interleaved."""

import argparse
import contextlib
import json
import os
import sys
import tempfile
from pathlib import Path

import report
from harness import Origin
from load import Load, pinned
from workloads import WORKLOADS


def parse_arguments():
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD",
                        help=f"any of {', '.join(WORKLOADS)} (default: all)")
    parser.add_argument("--servers", type=lambda text: text.split(","), metavar="A,B",
                        help="only these servers")
    parser.add_argument("--seconds", type=int, default=5, help="of each round (default: 5)")
    parser.add_argument("--rounds", type=int, default=3, help="(default: 3)")
    parser.add_argument("--connections", type=int, default=64, help="(default: 64)")
    parser.add_argument("--objects", type=int, help="distinct URLs (default: by workload)")
    parser.add_argument("--json", action="store_true", help="print JSON, with every round")
    arguments = parser.parse_args()
    known = {name for workload in WORKLOADS.values() for name in workload.servers}
    unknown = (set(arguments.workloads) - set(WORKLOADS)) | (set(arguments.servers or ()) - known)
    if unknown:
        parser.error(f"no such workload or server: {', '.join(sorted(unknown))}")
    counts = [arguments.seconds, arguments.rounds, arguments.connections, arguments.objects]
    if any(count is not None and count < 1 for count in counts):
        parser.error("counts must be at least 1")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("needs two cores")
    return arguments


def measure(name, arguments, server_core):
    """Returns each server's rounds of one workload."""
    workload = WORKLOADS[name]
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spirula-bench-")))
        origin = stack.enter_context(contextlib.closing(Origin()))
        load = Load(origin, workload.size, arguments.objects or workload.objects,
                    arguments.connections)
        servers = {}
        for label, start in workload.servers.items():
            if label in (arguments.servers or [label]):
                print(f"{name}: filling {label}", file=sys.stderr)
                with pinned(server_core):
                    servers[label] = start(stack, scratch / label, load)
                load.prepare(servers[label])
        rounds = {label: [] for label in servers}
        order = list(servers)
        for number in range(arguments.rounds):
            print(f"{name}: round {number + 1}", file=sys.stderr)
            for label in order:
                rounds[label].append(load.measure(servers[label], arguments.seconds))
            order = order[1:] + order[:1]
        return rounds


def main():
    arguments = parse_arguments()
    *_, server_core, load_core = sorted(os.sched_getaffinity(0))
    with pinned(load_core):
        results = {name: measure(name, arguments, server_core)
                   for name in arguments.workloads or WORKLOADS}
    summary = report.summarise(results, arguments)
    print(json.dumps(summary, indent=2) if arguments.json else report.table(summary))


if __name__ == "__main__":
    main()
