"""No read that begins after a purge has returned sees an older version, whatever fails.

SPIRULA_HISTORY_READS is the least number of reads, and SPIRULA_HISTORY_SEED picks the choices."""

import contextlib
import glob
import os
import random
import time
import warnings
from pathlib import Path

import pytest

from harness import wait_until
from harness.history import History
from harness.programs import environment, is_sanitized
from harness.purging import wait_trusting
from harness.relay import RelayedSite

pytestmark = pytest.mark.slow

READS = int(os.environ.get("SPIRULA_HISTORY_READS", 5000))
SEED = int(os.environ.get("SPIRULA_HISTORY_SEED", 1))
RULE = 'rule "*/leased/*" { cache = leased }\n'


@pytest.fixture
def site(configure_node, cleanup):
    """Its leases outlast the run, so that only a purge ends one."""
    site = RelayedSite(configure_node, RULE, parent={"volume_lease": "2s", "lease_min": "1d"})
    return cleanup.enter_context(contextlib.closing(site))


class Clocks:
    """Starts each node with its calendar up to three hours off: by turns ahead and behind."""

    def __init__(self, chance, cleanup):
        self._chance, self._cleanup = chance, cleanup
        self._directions = {}
        self._library = None
        if is_sanitized():
            warnings.warn("clocks are not skewed: a sanitizer rules out libfaketime")
            return
        found = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
        assert found, "libfaketime is not installed; tests/run sets everything up"
        self._library = found[0]

    def start(self, node):
        if not self._library:
            node.start()
            return
        self._directions[node] = -self._directions.get(node, (-1) ** len(self._directions))
        skew = self._directions[node] * self._chance.randrange(60, 3 * 3600)
        node.start(env=environment(
            LD_PRELOAD=self._library, FAKETIME=f"{skew:+d}", FAKETIME_DONT_FAKE_MONOTONIC="1",
            FAKETIME_FORCE_MONOTONIC_FIX="0", NO_FAKE_STAT="1"))
        for name in ("faketime_shm", "sem.faketime_sem"):  # which only a clean exit removes
            self._cleanup.callback(Path(f"/dev/shm/{name}_{node.process.pid}").unlink, True)
        probe = f"http://{node.http}/clock{skew}"
        node.get(probe, {"Cache-Control": "only-if-cached"})
        assert abs(float(node.logged(probe)[-1].time) - time.time() - skew) < 30


class Faults:
    """Each lasts until the history has met it."""

    def __init__(self, site, history, cleanup):
        self._site, self._history = site, history
        self._chance = random.Random(SEED)
        self.clocks = Clocks(self._chance, cleanup)

    def rounds(self):
        """Each round has every kind of fault, in a new order."""
        while True:
            child, other = self._chance.sample(self._site.children, 2)
            faults = [(self._partition, child), (self._crash, other), (self._restart, child),
                      (self._crash, self._site.parent), (self._restart, self._site.parent)]
            self._chance.shuffle(faults)
            for fault, node in faults:
                fault(node)
                self._wait_for(4, "purge")
                self._wait_for(500, "read")
            yield

    def _wait_for(self, count, event):
        goal = self._history.seen[event] + count
        wait_until(lambda: self._history.seen[event] >= goal, f"{count} more of '{event}'")

    def _partition(self, child):
        wait_trusting(child)
        with self._site.relays[child].cut():
            self._wait_for(3, f"lapse of {child.directory.name}")
            self._wait_for(6, f"attempt at {child.directory.name}")
        self._history.note("partition")

    def _crash(self, node):
        node.crash()
        if node.role == "child":
            self._wait_for(3, f"lapse of {node.directory.name}")
        self.clocks.start(node)
        self._history.note(f"crash of a {node.role}")

    def _restart(self, node):
        node.stop()
        self.clocks.start(node)
        self._history.note(f"restart of a {node.role}")


def test_no_read_sees_a_version_whose_purge_has_returned(site, origin, cleanup):
    history = History(site, origin)
    faults = Faults(site, history, cleanup)
    site.start(faults.clocks.start)
    with history.running(SEED):
        for _ in faults.rounds():
            if history.violations or history.seen["read"] >= READS:
                break
    print(*(f"{count:8} {event}" for event, count in sorted(history.seen.items())), sep="\n")
    assert not history.violations, "\n".join(history.violations[:20])
    assert history.seen["read from memory"] > history.seen["read"] / 2
    exercised = ["read from iscsi", "read from parent", "purge by url", "purge by prefix",
                 "purge at a child", "purge at a parent", "partition", "crash of a child",
                 "crash of a parent", "restart of a child", "restart of a parent"]
    assert [event for event in exercised if not history.seen[event]] == []


@pytest.mark.optimised
def test_the_checker_fails_when_nothing_is_invalidated(site, origin):
    history = History(site.start(), origin, purged_root="/elsewhere")
    with history.running(SEED):
        wait_until(lambda: history.violations, "the checker to find a stale read")
    assert all(violation.startswith("stale:") for violation in history.violations)
