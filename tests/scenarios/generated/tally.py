"""The counts of a run, and the first few faults of each kind."""

import collections
import re
import threading

from harness import MIB

from .traits import share_of

TIERS = ("memory", "disk", "sibling", "iscsi", "parent", "origin")
LEAST_COMPLETE = 0.8  # of the responses
EXAMPLES_KEPT = 20  # of each kind of fault


def _listed(counter):
    return ", ".join(f"{name} {count}" for name, count in counter.most_common()) or "none"


class Tally:
    def __init__(self):
        self.responses = 0
        self.outcomes = collections.Counter()
        self.tiers = collections.Counter()
        self.reasons = collections.defaultdict(collections.Counter)  # by outcome
        self.examples = collections.defaultdict(list)  # by kind of fault
        self._suspects = collections.defaultdict(collections.Counter)  # traits, likewise
        self._statuses = collections.Counter()
        self._events = collections.Counter()
        self._bytes = 0
        self._slowest = 0
        self._lock = threading.Lock()

    def note_event(self, name):
        with self._lock:
            self._events[name] += 1

    def note(self, exchange, verdict, diagnose):
        with self._lock:
            self.responses += exchange.status is not None
            self.outcomes[verdict.outcome] += 1
            self._bytes += len(exchange.body)
            self._slowest = max(self._slowest, exchange.ended - exchange.began)
            if verdict.reason:
                self.reasons[verdict.outcome][verdict.reason] += 1
            if verdict.outcome == "complete":
                self._statuses[f"{exchange.status}:"] += 1
                details = re.findall(r"detail=(\w+)", exchange.fields.get("cache-status", ""))
                if exchange.status in (200, 206) and exchange.body:
                    self.tiers.update(details[-1:])
            elif verdict.outcome == "fault":
                self._suspects[verdict.reason].update(exchange.resource.traits.unusual())
                if len(self.examples[verdict.reason]) < EXAMPLES_KEPT:
                    self.examples[verdict.reason].append(diagnose())

    def figures(self):
        return {
            "responses": f"{self.responses}, {self._bytes / MIB:.0f} MB, "
                         f"the slowest in {self._slowest:.1f} s",
            "outcomes": _listed(self.outcomes),
            "complete, by status": _listed(self._statuses),
            "complete, by tier": _listed(self.tiers),
            "explained errors": _listed(self.reasons["passing error"]),
            "excused cuts": _listed(self.reasons["cut"]),
            "excused mixes": _listed(self.reasons["mixed"]),
            "events": _listed(self._events),
        }

    def _likely_causes(self, kind, faults):
        """The traits that are most in excess among the URLs that had these faults."""
        suspects = self._suspects[kind]
        ranked = sorted(suspects, key=lambda trait: faults * share_of(*trait) - suspects[trait])
        return ", ".join(f"{suspects[name, value]} with {name}={value}"
                         for name, value in ranked[:3])

    def failures(self):
        found = [f"{count} times: {kind} ({self._likely_causes(kind, count)})"
                 for kind, count in self.reasons["fault"].most_common()]
        if self.outcomes["complete"] < LEAST_COMPLETE * self.responses:
            found.append(f"under {LEAST_COMPLETE:.0%} of the responses were complete")
        return found + [f"no complete response came from the tier '{tier}'"
                        for tier in TIERS if not self.tiers[tier]]
