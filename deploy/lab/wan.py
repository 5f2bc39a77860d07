"""The router between the sites. Packets bound for each site pass through a link of their own."""

import json
import subprocess
import threading

from .control import Failure, run, serve
from .layout import ROUTES, SITES, USUAL_MBIT, USUAL_RTT_MS

FRAME_BYTES = 1514
SMALLEST_QUEUE = 256 * 1024


class Netem:
    name = "netem"
    _BANDS = {site: band for band, site in enumerate(SITES, 2)}

    def __init__(self) -> None:
        run("tc qdisc replace dev eth0 root netem")  # fails where the kernel lacks it
        run(f"tc qdisc replace dev eth0 root handle 1: prio bands {len(SITES) + 1} priomap"
            + " 0" * 16)
        for site, band in self._BANDS.items():
            run(f"tc filter add dev eth0 parent 1: protocol ip u32 match ip dst {SITES[site]} "
                f"flowid 1:{band}")

    def shape(self, site: str, delay_us: int, bits_per_second: int, queue: int,
              loss: float) -> None:
        # The limit of netem includes what is being delayed.
        limit = (queue + bits_per_second * delay_us // 8_000_000) // FRAME_BYTES
        run(f"tc qdisc replace dev eth0 parent 1:{self._BANDS[site]} netem delay {delay_us}us "
            f"rate {bits_per_second}bit loss {loss * 100}% limit {limit}")

    def delivered(self, site: str) -> int:
        queues = json.loads(run("tc -statistics -json qdisc show dev eth0"))
        return sum(queue["bytes"] for queue in queues
                   if queue.get("parent") == f"1:{self._BANDS[site]}")


class Wires:
    name = "user space"

    def __init__(self) -> None:
        self._wires = {}
        self._asking = threading.Lock()
        for name, site in SITES.items():
            device = f"to-{name}"
            run(f"ip tuntap add {device} mode tun vnet_hdr")
            run(f"ip link set {device} txqueuelen 10000 up")
            run(f"ip route add {site} dev {device} table 100")
            self._wires[name] = subprocess.Popen(["nice", "-n", "-15", "testbed-wire", device],
                                                 stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                                 bufsize=0)
        run("ip rule add iif eth0 table 100")

    def shape(self, site: str, delay_us: int, bits_per_second: int, queue: int,
              loss: float) -> None:
        wire = self._wires[site]
        assert wire.stdin
        wire.stdin.write(f"{delay_us} {bits_per_second} {queue} {loss}\n".encode())

    def delivered(self, site: str) -> int:
        wire = self._wires[site]
        assert wire.stdin and wire.stdout
        with self._asking:
            wire.stdin.write(b"\n")
            return int(wire.stdout.readline())


class Wan:
    def __init__(self) -> None:
        self._links: Netem | Wires
        try:
            self._links = Netem()
        except Failure:
            self._links = Wires()
        run("nft -f -", given=_rules())
        self.shape()

    def kind(self) -> str:
        return self._links.name

    def shape(self, rtt_ms: float = USUAL_RTT_MS, mbit: float = USUAL_MBIT,
              loss_percent: float = 0) -> None:
        """Sets every link, so loss applies in each direction, and mends every cut."""
        for site in SITES:
            self.shape_link_to(site, rtt_ms, mbit, loss_percent)
        run("nft flush chain ip wan cuts")

    def shape_link_to(self, site: str, rtt_ms: float, mbit: float, loss_percent: float = 0) -> None:
        """A link's queue holds one bandwidth-delay product."""
        queue = max(int(mbit * rtt_ms * 1000 / 8), SMALLEST_QUEUE)
        self._links.shape(site, int(rtt_ms * 500), int(mbit * 1e6), queue, loss_percent / 100)

    def cut_off(self, site: str) -> None:
        """Silently, and in both directions."""
        for end in "saddr", "daddr":
            run(f"nft add rule ip wan cuts ip {end} {SITES[site]} drop")

    def delivered_to(self, site: str) -> float:
        """The bytes of the Ethernet frames that have come out of the link to a site."""
        return float(self._links.delivered(site))

    def bytes_of(self, route: str) -> float:
        """A float, since XML-RPC's integers end at 2 GB."""
        listing = json.loads(run(f"nft --json list counter ip wan {route}"))
        return float(listing["nftables"][-1]["counter"]["bytes"])


def _rules() -> str:
    rules = ["add table ip wan",
             "add chain ip wan cuts { type filter hook forward priority -1; }",
             "add chain ip wan passing { type filter hook forward priority 0; }"]
    for name, route in ROUTES.items():
        rules.append(f"add counter ip wan {name}")
        rules += [f"add rule ip wan passing iif eth0 tcp {end} {route.http_port}-{route.iscsi_port}"
                  f" counter name {name}" for end in ("sport", "dport")]
    return "\n".join(rules) + "\n"


if __name__ == "__main__":
    serve(Wan())
