"""Filling a server, loading it with wrk, and checking that what was measured is what was meant."""

import contextlib
import json
import os
from pathlib import Path

from harness import processes, run


@contextlib.contextmanager
def pinned(core):
    """Pins this thread, and for good whatever it starts meanwhile."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def cpu_seconds(roots):
    everyone = {process for root in roots for process in processes.family(root)}
    times = [process.cpu_times() for process in everyone]
    return sum(t.user + t.system + t.children_user + t.children_system for t in times)


class Load:
    """Requests for `objects` URLs of `size` bytes, in turn."""

    def __init__(self, origin, size, objects, connections):
        self.origin = origin
        self.size = size
        self.connections = connections
        self.resources = [origin.object(size, {"Cache-Control": "max-age=86400"}, f"/{number}")
                          for number in range(objects)]

    def prepare(self, server):
        """Fills the server, then warms it with a run in which wrk inspects every response."""
        self._check_bodies(server.holder, self.resources)
        server.settle()
        self._wrk(server, 1, *server.proof)

    def measure(self, server, seconds):
        """wrk only counts here, since inspecting responses would make it the bottleneck."""
        fetches, strays = len(self.origin.requests), server.strays()
        cpu_before = cpu_seconds(server.roots)
        result = self._wrk(server, seconds)
        cpu = cpu_seconds(server.roots) - cpu_before
        self._check_bodies(server.front, self.resources[::len(self.resources) // 50 + 1])
        assert len(self.origin.requests) == fetches, "requests reached the origin"
        assert server.strays() == strays, "responses came from another tier"
        return {
            "requests_per_second": result["requests"] / result["seconds"],
            "cpu_us_per_request": cpu * 1e6 / result["requests"],
            "p99_ms": result["p99_ms"],
        }

    def _check_bodies(self, proxy, resources):
        with proxy.connect() as client:
            for resource in resources:
                response = client.get(resource.url)
                assert response.status == 200 and response.body == resource.body, response

    def _wrk(self, server, seconds, *proof):
        output = run("wrk", "-t1", f"-c{self.connections}", f"-d{seconds}s", "--timeout", "10s",
                     "-s", Path(__file__).with_name("load.lua"), f"http://{server.front.http}/",
                     "--", self.origin.address, len(self.resources), self.size, *proof,
                     timeout=seconds + 60).stdout
        result = json.loads(output.splitlines()[-1])
        assert result["requests"] and not result["errors"] and not result["wrong"], output
        assert result["bytes"] > result["requests"] * self.size, output
        return result
