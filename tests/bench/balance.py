#!/usr/bin/python3
"""Runs `spirula balance` on six generated logs, and prints a table.
See docs/benchmarks/methods.md."""

import argparse
import json
import random
import subprocess
import tempfile
from pathlib import Path

CACHES = 15
REQUESTS = 100_000
REQUESTS_A_SECOND = 1000
URLS_AN_ORIGIN = 10
EXPONENTS = {"uniform": 0, "Zipf": 1}


def write_log(path, url_count, exponent, seed):
    chance = random.Random(seed)
    octets = [chance.randrange(1, 255) for _ in range(url_count // URLS_AN_ORIGIN)]
    tails = []
    for _ in range(url_count):
        origin = chance.randrange(len(octets))
        tails.append(f"http://www{origin}.example.org/{chance.getrandbits(48):x}.html - "
                     f"HIER_DIRECT/192.0.2.{octets[origin]} text/html\n")
    weights = [rank ** -exponent for rank in range(1, url_count + 1)]
    with open(path, "w") as log:
        for number, tail in enumerate(chance.choices(tails, weights, k=REQUESTS)):
            seconds = 1_700_000_000 + number / REQUESTS_A_SECOND
            log.write(f"{seconds:.3f} 1 198.51.100.1 TCP_MISS/200 6000 GET {tail}")


def compare(spirula, url_count, exponent, seed):
    with tempfile.NamedTemporaryFile() as log:
        write_log(log.name, url_count, exponent, seed)
        command = [spirula, "balance", log.name, "--caches", str(CACHES), "--json"]
        return json.loads(subprocess.check_output(command))["methods"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spirula", default=Path(__file__).parents[2] / "build/bin/spirula")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true", help="print every figure instead")
    arguments = parser.parse_args()
    results = {f"{url_count:,} {name}":
               compare(arguments.spirula, url_count, exponent, arguments.seed)
               for name, exponent in EXPONENTS.items() for url_count in (100, 1000, 10_000)}
    if arguments.json:
        print(json.dumps(results))
        return
    print("| URLs | Method | Busiest | Idlest | Copies | Moved, mean | Moved, most | ns a lookup |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for workload, methods in results.items():
        for row, (name, trial) in enumerate(methods.items()):
            idlest = min(trial["loads"].values()) * CACHES / REQUESTS
            print(f"| {'' if row else workload} | `{name}` | {trial['busiest']:.2f} | {idlest:.2f} "
                  f"| {trial['copies']:.2f} | {trial['moved_mean']:.1%} "
                  f"| {trial['moved_most']:.1%} | {trial['lookup_ns']:.0f} |")


if __name__ == "__main__":
    main()
