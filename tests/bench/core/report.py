"""Medians of the rounds, as data or as a table."""

import os
import platform
import re
import statistics
from pathlib import Path


def summarise(results, arguments):
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "machine": f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
                   f"Linux {platform.release()}",
        "method": f"medians of {arguments.rounds} rounds of {arguments.seconds} s",
        "workloads": {
            workload: {server: {**_medians(rounds), "rounds": rounds}
                       for server, rounds in servers.items()}
            for workload, servers in results.items()},
    }


def _medians(rounds):
    return {figure: statistics.median(each[figure] for each in rounds) for figure in rounds[0]}


def table(summary):
    lines = [f"{summary['machine']}; {summary['method']}", "",
             "| Workload     | Server          | Requests/s | CPU us/request | p99 ms |",
             "|--------------|-----------------|-----------:|---------------:|-------:|"]
    for workload, servers in summary["workloads"].items():
        lines += [f"| {workload:12} | {server:15} | {figures['requests_per_second']:10,.0f} "
                  f"| {figures['cpu_us_per_request']:14.1f} | {figures['p99_ms']:6.1f} |"
                  for server, figures in servers.items()]
    return "\n".join(lines)
