"""Filling a server, loading it with wrk, and checking that what was measured is what was meant."""

import itertools
import json
import os
import sys
from pathlib import Path

from harness import processes, run

SAMPLES = 50
MOST_FILLS = 8


def cpu_seconds(roots):
    everyone = {process for root in roots for process in processes.family(root)}
    times = [process.cpu_times() for process in everyone]
    return sum(t.user + t.system + t.children_user + t.children_system for t in times)


class Load:
    """One workload's requests to one server."""

    def __init__(self, server, workload, origin):
        self._server, self._workload, self._origin = server, workload, origin
        self._prefixes = (f"{number}-" if workload.misses else "0-" for number in itertools.count())
        self._prefix = None

    def prepare(self):
        """Fills the server, then warms it with a run in which wrk inspects every response."""
        if self._server.holder and not self._workload.misses:
            self._fill()
        self._server.settle()
        self._run(1, *self._server.proof)

    def measure(self, seconds):
        """wrk only counts here, since inspecting responses would make it the bottleneck."""
        server = self._server
        os.sync()  # or one server's writes would be flushed in the next one's round
        fetches, strays = self._origin.count(), server.strays()
        cpu_before = cpu_seconds(server.roots)
        result = self._run(seconds)
        cpu = cpu_seconds(server.roots) - cpu_before
        fetches, requests = self._origin.count() - fetches, result["requests"]
        assert server.strays() == strays, "responses came from another tier"
        if self._workload.misses:
            assert fetches >= requests, "not every request was a miss"
            # A cache may decline to store while it is busy, but not as a rule.
            unstored = self._check_bodies(range(requests - 1000, requests - 100))
            assert unstored < SAMPLES / 2, f"{unstored} of {SAMPLES} responses were not stored"
            if unstored:
                print(f"{type(server.front).__name__} left {unstored} of {SAMPLES} unstored",
                      file=sys.stderr)
        else:
            assert fetches == 0, f"{fetches} requests reached the origin"
            if server.holder:
                assert self._check_bodies(range(self._workload.objects)) == 0, "objects were lost"
        return {
            "requests_per_second": requests / result["seconds"],
            "cpu_us_per_request": cpu * 1e6 / requests,
            "p99_ms": result["p99_ms"],
        }

    def _fill(self):
        """A cache may decline to store while it is busy, so this goes on until a pass only hits."""
        for _ in range(MOST_FILLS):
            fetches = self._origin.count()
            self._wrk(self._server.holder, 4, 300, passes=1)
            if self._origin.count() == fetches:
                return
        raise AssertionError("the server does not keep the objects")

    def _check_bodies(self, numbers):
        """Compares a sample with the origin's, and returns how many of them were misses."""
        paths = [f"/{self._prefix}{number}" for number in numbers[::len(numbers) // SAMPLES + 1]]
        bodies = [self._origin.get(path).body for path in paths]
        fetches = self._origin.count()
        with self._server.front.connect() as client:
            for path, body in zip(paths, bodies):
                response = client.get(f"http://{self._origin.address}{path}")
                assert response.status == 200 and response.body == body, response
        return self._origin.count() - fetches

    def _run(self, seconds, *proof):
        connections = self._workload.connections
        seconds += connections // 1000  # so that opening them stays a small part of the round
        output = self._wrk(self._server.front, connections, seconds, proof=proof)
        result = json.loads(output.splitlines()[-1])
        assert result["requests"] and not result["errors"] and not result["wrong"], output
        assert result["bytes"] > result["requests"] * self._workload.size, output
        return result

    def _wrk(self, proxy, connections, seconds, passes=0, proof=()):
        self._prefix = next(self._prefixes)
        return run("wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s",
                   "-s", Path(__file__).with_name("load.lua"), f"http://{proxy.http}/", "--",
                   self._origin.address, self._workload.size, self._workload.objects, self._prefix,
                   passes, *proof, timeout=seconds + 60).stdout
