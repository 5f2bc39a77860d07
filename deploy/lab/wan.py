"""The router between the sites. Packets bound for each site pass through a link of their own."""

import json
import subprocess

from .control import Failure, run, serve
from .layout import ROUTES, SITES, USUAL_MBIT, USUAL_RTT_MS

FRAME_BYTES = 1514
SMALLEST_QUEUE = 256 * 1024


class Netem:
    name = "netem"

    def __init__(self) -> None:
        run("tc qdisc replace dev eth0 root netem")  # fails where the kernel lacks it
        run(f"tc qdisc replace dev eth0 root handle 1: prio bands {len(SITES) + 1} priomap"
            + " 0" * 16)
        for band, site in enumerate(SITES.values(), 2):
            run(f"tc filter add dev eth0 parent 1: protocol ip u32 match ip dst {site} "
                f"flowid 1:{band}")

    def shape(self, delay_us: int, bits_per_second: int, queue: int, loss: float) -> None:
        # The limit of netem includes what is being delayed.
        limit = (queue + bits_per_second * delay_us // 8_000_000) // FRAME_BYTES
        for band, _ in enumerate(SITES, 2):
            run(f"tc qdisc replace dev eth0 parent 1:{band} netem delay {delay_us}us "
                f"rate {bits_per_second}bit loss {loss * 100}% limit {limit}")


class Wires:
    name = "user space"

    def __init__(self) -> None:
        self._wires = []
        for name, site in SITES.items():
            device = f"to-{name}"
            run(f"ip tuntap add {device} mode tun vnet_hdr")
            run(f"ip link set {device} txqueuelen 10000 up")
            run(f"ip route add {site} dev {device} table 100")
            self._wires.append(subprocess.Popen(["nice", "-n", "-15", "testbed-wire", device],
                                                stdin=subprocess.PIPE, bufsize=0))
        run("ip rule add iif eth0 table 100")

    def shape(self, delay_us: int, bits_per_second: int, queue: int, loss: float) -> None:
        for wire in self._wires:
            assert wire.stdin
            wire.stdin.write(f"{delay_us} {bits_per_second} {queue} {loss}\n".encode())


class Wan:
    def __init__(self) -> None:
        self._links: Netem | Wires
        try:
            self._links = Netem()
        except Failure:
            self._links = Wires()
        run("nft -f -", given=_counting_rules())
        self.shape()

    def kind(self) -> str:
        return self._links.name

    def shape(self, rtt_ms: float = USUAL_RTT_MS, mbit: float = USUAL_MBIT,
              loss_percent: float = 0) -> None:
        """A link's queue holds one bandwidth-delay product. Loss applies in each direction."""
        queue = max(int(mbit * rtt_ms * 1000 / 8), SMALLEST_QUEUE)
        self._links.shape(int(rtt_ms * 500), int(mbit * 1e6), queue, loss_percent / 100)

    def bytes_of(self, route: str) -> float:
        """A float, since XML-RPC's integers end at 2 GB."""
        listing = json.loads(run(f"nft --json list counter ip wan {route}"))
        return float(listing["nftables"][-1]["counter"]["bytes"])


def _counting_rules() -> str:
    rules = ["add table ip wan",
             "add chain ip wan passing { type filter hook forward priority 0; }"]
    for name, route in ROUTES.items():
        rules.append(f"add counter ip wan {name}")
        rules += [f"add rule ip wan passing iif eth0 tcp {end} {route.http_port}-{route.iscsi_port}"
                  f" counter name {name}" for end in ("sport", "dport")]
    return "\n".join(rules) + "\n"


if __name__ == "__main__":
    serve(Wan())
