"""What happens to the site under load: changes, purges and restarts."""

import contextlib
import queue
import random
import time

from harness import BrokenTransfer, wait_until

from .events import Purge
from .resources import MOST_VERSIONS
from .site import CHILDREN, PARENT
from .traits import weighted

# How often a request sets off a change or a purge. One that stalls is sure to be overtaken by it.
ACT_RATE, ACT_RATE_IN_STALL = 0.015, 0.3
CALM_SECONDS = (2, 6)  # between restarts
_ACTS = {"change": 3, "change and purge": 3, "silent change and purge": 3, "purge": 1}


class Publisher:
    """Changes and purges URLs that have just been asked for, so that transfers are under way."""

    def __init__(self, site, origin, tally):
        self._site, self._origin, self._tally = site, origin, tally
        self._due = queue.Queue(maxsize=4)

    def tempt(self, resource, chance, stalled=False):
        if chance.random() < (ACT_RATE_IN_STALL if stalled else ACT_RATE):
            with contextlib.suppress(queue.Full):
                self._due.put_nowait((resource, random.Random(chance.random())))

    def run(self, stopping):
        while not stopping.is_set():
            with contextlib.suppress(queue.Empty):
                resource, chance = self._due.get(timeout=0.2)
                with resource.publishing:
                    self._act(resource, chance, stopping)

    def _act(self, resource, chance, stopping):
        act = weighted(chance, _ACTS)
        if len(resource.versions) == MOST_VERSIONS:
            act = "purge"
        # A digest that changes is a validator of sorts, so such a change would not be silent.
        elif act.startswith("silent") and resource.traits.digests != "none":
            act = "change and purge"
        if act.startswith("silent"):
            resource.change(silently=True)
        elif act.startswith("change"):
            resource.change(chance.choice([None, resource.traits.draw_size(chance)]))
        if act.endswith("purge"):
            purge = Purge(time.monotonic(), resource.version)
            resource.purges.append(purge)
            wait_until(lambda: stopping.is_set() or self._try_purge(resource, purge, chance),
                       f"every node to acknowledge a purge of {resource.path}")
        self._tally.note_event(act)

    def _try_purge(self, resource, purge, chance):
        """Returns whether the purge now holds at every node."""
        try:
            response = self._site.nodes[self._site.pick(chance)].request(
                "PURGE", self._origin.url(resource))
        except (OSError, BrokenTransfer):
            return False
        if response.status != 200:
            return False
        now = time.monotonic()
        acknowledged = [line.split()[0] for line in response.text.splitlines()
                        if line.endswith(": acknowledged")]
        for name in PARENT, *acknowledged:
            purge.final_at.setdefault(name, now)
        if purge.final_at.keys() != self._site.nodes.keys():
            return False
        purge.ended = now
        return True


def _restart_rounds(chance):
    while True:
        turns = [(name, how) for name in (PARENT, chance.choice(CHILDREN))
                 for how in ("killed", "stopped")]
        yield from chance.sample(turns, len(turns))


def restart_nodes(site, seed, tally, stopping):
    """Also switches between the two kinds of cooperation, and watches for a daemon's death."""
    chance = random.Random(f"{seed} restarts")
    for name, how in _restart_rounds(chance):
        if stopping.wait(chance.uniform(*CALM_SECONDS)):
            return
        complaints = site.complaints()
        assert not complaints, "\n".join(complaints)
        site.restart(name, how)
        tally.note_event(f"{site.nodes[name].role} {how}")
        site.switch_cooperation()
        tally.note_event(f"switch to {site.cooperation}")
