"""Measures Spirula beside its peers: servers on one core, wrk on another, rounds interleaved."""

import argparse
import contextlib
import json
import os
import resource
import sys
import tempfile
from pathlib import Path

import report
from confinement import memory_cap, pinned
from load import Load
from ours import Responder
from workloads import WORKLOADS


def parse_arguments():
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD",
                        help=f"any of {', '.join(WORKLOADS)} (default: all)")
    parser.add_argument("--servers", type=lambda text: text.split(","), metavar="A,B",
                        help="only these servers")
    parser.add_argument("--seconds", type=int, default=3, help="of each round (default: 3)")
    parser.add_argument("--rounds", type=int, default=3, help="(default: 3)")
    parser.add_argument("--json", action="store_true", help="print JSON, with every round")
    arguments = parser.parse_args()
    known = {name for entries in WORKLOADS.values() for name in entries}
    unknown = (set(arguments.workloads) - set(WORKLOADS)) | (set(arguments.servers or ()) - known)
    if unknown:
        parser.error(f"no such workload or server: {', '.join(sorted(unknown))}")
    if min(arguments.seconds, arguments.rounds) < 1:
        parser.error("counts must be at least 1")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("needs two cores")
    return arguments


def prepare(stack, directory, start, workload, origin, server_core):
    confine = workload.memory_cap and stack.enter_context(memory_cap(workload.memory_cap))
    with pinned(server_core):
        server = start(stack, directory, workload, origin)
    if confine:
        confine(server.roots)
    load = Load(server, workload, origin)
    load.prepare()
    return load


def measure(name, arguments, server_core):
    """Returns each server's rounds of one workload."""
    entries = {label: entry for label, entry in WORKLOADS[name].items()
               if label in (arguments.servers or [label])}
    [size] = {workload.size for _, workload in WORKLOADS[name].values()}
    if os.geteuid() != 0 and any(workload.memory_cap for _, workload in entries.values()):
        print(f"{name}: skipped, since capping memory needs root", file=sys.stderr)
        return {}
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="spirula-bench-")))
        origin = stack.enter_context(Responder("origin", size))
        loads = {}
        for label, (start, workload) in entries.items():
            print(f"{name}: filling {label}", file=sys.stderr)
            loads[label] = prepare(stack, scratch / label, start, workload, origin, server_core)
        rounds = {label: [] for label in loads}
        order = list(loads)
        for number in range(arguments.rounds):
            print(f"{name}: round {number + 1}", file=sys.stderr)
            for label in order:
                rounds[label].append(loads[label].measure(arguments.seconds))
            order = order[1:] + order[:1]
        return rounds


def main():
    arguments = parse_arguments()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    *_, server_core, load_core = sorted(os.sched_getaffinity(0))
    with pinned(load_core):
        results = {name: measure(name, arguments, server_core)
                   for name in arguments.workloads or WORKLOADS}
    summary = report.summarise(results, arguments)
    print(json.dumps(summary, indent=2) if arguments.json else report.table(summary))


if __name__ == "__main__":
    main()
