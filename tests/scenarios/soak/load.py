"""An origin whose objects keep changing, and clients that check every byte."""

import collections
import random
import re
import threading
import time

from harness import KIB, MIB, SLICE, Body, BrokenTransfer
from harness.resource import Resource

OBJECTS = 400
VERSIONS = 1_000_000  # a body's seed is its object's number times this, plus its version
SIZES = {0: 1, 1: 1, 700: 20, 6 * KIB: 35, 60 * KIB: 20, SLICE: 5, SLICE + 1: 5, 900 * KIB: 8,
         3 * MIB: 4, 12 * MIB: 1}  # and their weights
HUNG_AFTER = 45  # seconds, which is several times the longest fault


class Versioned:
    """One URL. Each version is a Resource of its own, so no response mixes two."""

    def __init__(self, number, chance):
        self.number = number
        self._version = 0
        self._size = chance.choices(list(SIZES), list(SIZES.values()))[0]
        self._headers = {"Cache-Control": f"max-age={chance.choice([2, 30, 3600, 3600])}"}
        self._framing = chance.choice(["length"] * 4 + ["chunked"])
        self.change()

    def change(self):
        self._version += 1
        body = Body(self._size + self._version % 2, seed=self.number * VERSIONS + self._version)
        self._resource = Resource(body, self._headers, framing=self._framing)

    def __call__(self, request):
        return self._resource(request)

    def pick_range(self, chance):
        if self._size < 2 or chance.random() > 0.25:
            return None
        first = chance.randrange(self._size)
        return first, min(self._size - 1, first + chance.randrange(MIB))

    def verify(self, response, wanted_range):
        """Checks each piece as it comes, so also those of a transfer that is then cut."""
        seed, size = map(int, re.fullmatch(r'"(\d+)-(\d+)"', response.headers["ETag"]).groups())
        assert seed // VERSIONS == self.number, "the body of another URL"
        start, stop = 0, size
        if response.status == 206:
            start, stop = wanted_range[0], wanted_range[1] + 1
            assert response.headers["Content-Range"] == f"bytes {start}-{stop - 1}/{size}"
        Body(size, seed).verify(response.pieces, start, stop)
        return stop - start


class Load:
    """`tally` counts outcomes, `tiers` where the bodies came from, and `failures` fail the soak."""

    def __init__(self, origin, children, steady, seed, rate):
        chance = random.Random(seed)
        self._objects = [origin.serve(Versioned(number, chance)) for number in range(OBJECTS)]
        self._steady = steady
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self.tally, self.tiers = collections.Counter(), collections.Counter()
        self.failures = []
        self.slowest = 0
        nodes = [steady, *children] * 2
        self._threads = [threading.Thread(target=self._run, daemon=True,
                                          args=(node, random.Random(chance.random()),
                                                len(nodes) / rate)) for node in nodes]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        for thread in self._threads:
            thread.join(HUNG_AFTER + 5)
            if thread.is_alive():
                self.failures.append("a request never ended")

    def _run(self, node, chance, interval):
        client = None
        while not self._stopping.wait(chance.expovariate(1 / interval)):
            resource = self._objects[int(OBJECTS * chance.random() ** 2.5)]
            if chance.random() < 0.03:
                resource.change()
            began = time.monotonic()
            try:
                client = client or node.connect(timeout=HUNG_AFTER)
                outcome = self._ask(client, resource, resource.pick_range(chance))
            except (OSError, BrokenTransfer):
                outcome = "unanswered"
            except Exception as error:
                outcome = "wrong"
                self.failures.append(f"wrong response for {resource.url} from {node}: {error!r}")
            self._note(node, resource, outcome, time.monotonic() - began)
            if client and (outcome != "verified" or chance.random() < 0.02):
                client = client.close()
        if client:
            client.close()

    def _ask(self, client, resource, wanted_range):
        headers = wanted_range and {"Range": "bytes=%d-%d" % wanted_range}
        response = client.open(resource.url, headers)
        if response.status in (502, 503, 504):
            return "error page"
        assert response.status in (200, 206), response
        try:
            size = resource.verify(response, wanted_range)
        except (OSError, BrokenTransfer):
            return "cut"
        with self._lock:
            self.tally["bytes"] += size
            self.tally["ranges"] += response.status == 206
            self.tiers[response.detail] += 1
        return "verified"

    def _note(self, node, resource, outcome, seconds):
        with self._lock:
            self.tally["requests"] += 1
            self.tally[outcome] += 1
            self.slowest = max(self.slowest, seconds)
        if seconds >= HUNG_AFTER:
            self.failures.append(f"the request for {resource.url} hung at {node}")
        elif outcome == "unanswered" and node is self._steady:
            self.failures.append(f"{node}, which is never killed, dropped a connection")
