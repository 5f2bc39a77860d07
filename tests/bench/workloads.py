"""What is measured, and on which servers. A new workload or peer is a row here."""

from typing import NamedTuple

import servers
from harness import KIB


class Workload(NamedTuple):
    size: int
    objects: int
    servers: dict


MEMORY = {"spirula": servers.spirula, "squid": servers.squid, "nginx": servers.nginx}
HIERARCHY = {"spirula": servers.spirula_over_iscsi, "spirula-http": servers.spirula_over_http,
             "squid": servers.squid_hierarchy}

# With far more URLs than connections, no two requests for one URL are in flight to be collapsed.
WORKLOADS = {
    "memory-6k": Workload(6 * KIB, 10000, MEMORY),
    "memory-100k": Workload(100 * KIB, 1000, MEMORY),
    "parent-6k": Workload(6 * KIB, 10000, HIERARCHY),
    "parent-100k": Workload(100 * KIB, 1000, HIERARCHY),
}
