"""All of a cluster's threads at work at once, for ThreadSanitizer to watch."""

import random
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, SLICE
from harness.purging import LEASING, purge

pytestmark = [pytest.mark.slow, pytest.mark.threads]

READERS, READS = 6, 60


def test_reads_stay_right_under_eviction_purges_reloads_and_status(start_cluster, origin):
    cluster = start_cluster(**LEASING, memory_size="2M", child={"store_size": "8M"})
    resources = [origin.object(size, path=f"/{kind}/{size}-{copy}")
                 for size in (KIB, 100 * KIB, 2 * SLICE + 1)
                 for kind in ("plain", "leased", "polled") for copy in range(5)]
    cluster.publish(*resources[::2])
    finished = threading.Event()

    def read(number):
        chance = random.Random(number)
        return {chance.choice(cluster.children).fetch(chance.choice(resources)).detail
                for _ in range(READS)}

    def repeat(action):
        chance = random.Random(0)
        while True:
            for node in cluster.nodes:
                action(node, chance)
            if finished.wait(0.2):
                return

    def look(node, _):
        assert node.status() and node.metrics()

    def purge_one(node, chance):
        purge(node, chance.choice(resources).url, check=False)  # a child may answer late

    def reload(node, _):
        node.process.send_signal(signal.SIGHUP)

    with ThreadPoolExecutor(READERS + 3) as pool:
        operators = [pool.submit(repeat, action) for action in (look, purge_one, reload)]
        try:
            details = set().union(*pool.map(read, range(READERS)))
        finally:
            finished.set()
    for operator in operators:
        operator.result()
    assert details >= {"memory", "disk", "iscsi"}
    assert all(node.metric("purges_total") and node.metric("reloads_total", result="applied")
               for node in cluster.nodes)
