"""What is measured, and on which servers. A new workload or peer is a row here."""

from typing import NamedTuple

import ours
import peers
from harness import KIB, MIB


class Workload(NamedTuple):
    size: int
    objects: int  # with none, every request is for a new one
    connections: int = 64
    memory: int = 256 * MIB  # the memory tier, where the server has one
    memory_cap: int = 0  # on all that a server uses, its page cache included

    @property
    def misses(self):
        return self.objects == 0

    @property
    def on_disk(self):
        return self.size * self.objects > self.memory


CACHES = {"spirula": ours.spirula, "squid": peers.squid, "varnish": peers.Varnish.starter,
          "trafficserver": peers.TrafficServer.starter, "nginx": peers.Nginx.starter}
BARE = {"bare": ours.bare}
HIERARCHIES = {"spirula": ours.spirula_over_iscsi, "spirula-http": ours.spirula_over_http,
               "squid": peers.squid_hierarchy}

SMALL = Workload(6 * KIB, 10_000)
DISK = Workload(40 * KIB, 16_384, memory=64 * MIB)
ROOMY = SMALL._replace(memory=1024 * MIB)
CROWDED = ROOMY._replace(objects=100_000, connections=10_000)


def _entries(workload, starters, suffix=""):
    return {label + suffix: (start, workload) for label, start in starters.items()}


# The entries of one row are interleaved, so their figures can be compared.
WORKLOADS = {
    "memory-6k": _entries(SMALL, {**CACHES, "spirula-log": ours.spirula_logging, **BARE}),
    "memory-100k": _entries(Workload(100 * KIB, 1000), {**CACHES, **BARE}),
    "memory-1m": _entries(Workload(MIB, 128), {**CACHES, **BARE}),
    "disk": _entries(DISK, CACHES),
    "disk-capped": _entries(DISK._replace(memory_cap=320 * MIB), CACHES),
    "miss": _entries(Workload(6 * KIB, 0), CACHES),
    "parent-6k": _entries(SMALL, HIERARCHIES),
    "parent-100k": _entries(Workload(100 * KIB, 2000), HIERARCHIES),
    "scale": {**_entries(ROOMY, {"spirula": ours.spirula, **BARE}),
              **_entries(CROWDED, {"spirula": ours.spirula, **BARE}, "-crowded")},
}
