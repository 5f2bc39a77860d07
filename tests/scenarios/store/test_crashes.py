"""A daemon that is killed while it writes serves no wrong byte, and keeps what it had journaled."""

import json
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, MIB, SLICE, BrokenTransfer, spirula, wait_until

ROUNDS = int(os.environ.get("SPIRULA_CRASH_ROUNDS", 8))
ROLES = ["child", "parent"]
STORE_SIZE = 16 * MIB
SIZES = [300, 6 * KIB, 40 * KIB, 100 * KIB, SLICE + 1]
WRITERS = 3


class Trial:
    def __init__(self, node, origin):
        self.node, self.origin = node, origin
        self.random = random.Random(1)
        self.resources = {}

    def new_object(self, size=None):
        resource = self.origin.object(size or self.random.choice(SIZES))
        self.resources[resource.url] = resource
        return resource

    def listed(self):
        """The URLs in the directory on disk. Fails if anything in the store is damaged."""
        listing = spirula("store", "ls", "--json", "--config", self.node.config).stdout
        records = map(json.loads, listing.splitlines())
        return {record["url"] for record in records if record["kind"] != "slice"}

    def store_favourites(self):
        """Objects that are used enough to outlast a round's evictions."""
        favourites = [self.new_object(size) for size in SIZES]
        for resource in favourites * 3:
            self.node.fetch(resource)
        return favourites

    def kill_during_writes(self):
        countdown, due = iter(range(self.random.randrange(1, 24), -10**6, -1)), threading.Event()

        def write():
            try:
                while True:
                    self.node.fetch(self.new_object())
                    if next(countdown) <= 0:
                        due.set()
            except (ConnectionError, BrokenTransfer):
                assert due.is_set()
            finally:
                due.set()

        with ThreadPoolExecutor(WRITERS) as pool:
            writers = [pool.submit(write) for _ in range(WRITERS)]
            due.wait()
            self.node.crash()
        for writer in writers:
            writer.result()

    def served(self, urls):
        """Those that the node has whole. Checks each of their bytes."""
        found = set()
        for url in urls:
            response = self.node.get(url, {"Cache-Control": "only-if-cached"})
            if response.status != 504:
                assert response.status == 200 and response.body == self.resources[url].body
                found.add(url)
        return found


@pytest.mark.slow
@pytest.mark.parametrize("role", ROLES)
def test_kills_during_writes_cost_only_the_latest_writes(start_node, origin, role):
    node = start_node(role, store_size=STORE_SIZE, memory_size=0, sync_interval="20ms")
    trial = Trial(node, origin)
    while node.metric("store_admitted_bytes_total") < STORE_SIZE:
        node.fetch(trial.new_object(SLICE))

    for _ in range(ROUNDS // len(ROLES)):
        earlier = set(trial.resources)
        favourites = {resource.url for resource in trial.store_favourites()}
        # A sync covers no more than is in the journal, so this asks more than is promised.
        wait_until(lambda: favourites <= trial.listed(), "the journal")
        trial.kill_during_writes()
        survivors = trial.listed()
        node.start()
        assert favourites <= trial.served(survivors - earlier)
        assert node.metric("record_failures_total") == 0

    assert trial.served(trial.listed())
    last = trial.store_favourites()
    node.restart()
    assert {node.fetch(resource).detail for resource in last} == {"disk"}
    assert "starting empty" not in node.log()
    spirula("store", "verify", "--config", node.config)


def test_a_clean_stop_loses_nothing(start_node, origin):
    node = start_node(sync_interval="1h")
    trial = Trial(node, origin)
    for _ in range(40):
        node.fetch(trial.new_object())
    node.restart()
    assert trial.served(trial.resources) == set(trial.resources)
