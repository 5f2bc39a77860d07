"""Who is where: the hosts of compose.yaml, and the five routes that run on them side by side."""

from dataclasses import dataclass

NETWORK = "10.213.0.0/16"
SITES = {"main": "10.213.1.0/24", "a": "10.213.2.0/24", "b": "10.213.3.0/24"}
# The client host answers for all of these, and is on every site's LAN.
USERS = "10.213.128.0/17"
HOSTS = {
    "wan": "10.213.0.2", "client": "10.213.0.3", "origin": "10.213.1.2",
    "parent": "10.213.1.10", "a1": "10.213.2.11", "a2": "10.213.2.12", "b1": "10.213.3.11",
    "squid-parent": "10.213.1.20", "squid-a1": "10.213.2.21", "squid-a2": "10.213.2.22",
    "squid-b1": "10.213.3.21",
}
CHILDREN = ("a1", "a2", "b1")
NODES = ("parent", *CHILDREN)
SITE_OF = {"parent": "main", "a1": "a", "a2": "a", "b1": "b"}
SIBLINGS = {"a1": "a2", "a2": "a1"}
AGENT_PORT = 7000
ECHO_PORT = 7001
# Both products allow CONNECT to this port by default. The origin speaks plain HTTP on it.
TUNNEL_PORT = 443
# The WAN, unless it is told otherwise.
USUAL_RTT_MS = 40
USUAL_MBIT = 500

Address = tuple[str, int]


@dataclass(frozen=True)
class Route:
    """One whole hierarchy. Its ports are a range of their own, by which the WAN counts bytes."""

    name: str
    title: str
    http_port: int
    tier: str  # what serves a child's miss when the parent has the object

    @property
    def is_squid(self) -> bool:
        return self.name.startswith("squid")

    @property
    def admin_port(self) -> int:
        return self.http_port + 1

    @property
    def icp_port(self) -> int:
        return self.http_port + 2

    @property
    def control_port(self) -> int:
        return self.http_port + 3

    @property
    def iscsi_port(self) -> int:
        return self.http_port + 4

    def host(self, node: str) -> str:
        return f"squid-{node}" if self.is_squid else node

    def ip(self, node: str) -> str:
        return HOSTS[self.host(node)]

    def proxy(self, node: str) -> Address:
        return self.ip(node), self.http_port


SPIRULA = Route("spirula", "Spirula", 3128, "iscsi")
NO_READ_AHEAD = Route("no_read_ahead", "Spirula, no read-ahead", 3228, "iscsi")
OVER_HTTP = Route("over_http", "Spirula over HTTP", 3328, "parent")
SQUID_INSTALLED = Route("squid_installed", "Squid as installed", 3428, "parent")
SQUID_BEST = Route("squid_best", "Squid at its best", 3528, "parent")
ROUTES = {route.name: route
          for route in (SPIRULA, NO_READ_AHEAD, OVER_HTTP, SQUID_INSTALLED, SQUID_BEST)}
