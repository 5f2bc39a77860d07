"""Failures that each site must ride out. deploy/testbed kills and starts the parent's container
between the steps."""

import time

from . import client, content, hierarchy
from .control import Failure, agent, wait_until
from .layout import CHILDREN, SPIRULA, USUAL_MBIT, USUAL_RTT_MS

SIZE = 20_000
LOCAL_TIERS = {"memory", "disk", "sibling"}
CUT_S = 15


def _expect(child: str, url: str, tiers: set[str]) -> None:
    tier = client.fetch(SPIRULA.proxy(child), url)
    if tier not in tiers:
        raise Failure(f"{child} served {url} from {tier}, not from {' or '.join(sorted(tiers))}")


def _held_url(run_id: str, outage: str) -> str:
    return f"{content.ORIGIN}/objects/{run_id}-{outage}/{SIZE}"


def _expect_sites_to_serve(url: str) -> None:
    """a2 has never had the object, and must get it from its sibling."""
    for child in CHILDREN:
        _expect(child, url, LOCAL_TIERS)


def _await_block_reads() -> None:
    def reads_blocks(child: str) -> bool:
        [url] = hierarchy.stock(SPIRULA, [SIZE])
        time.sleep(0.3)
        return client.fetch(SPIRULA.proxy(child), url) == "iscsi"
    began = time.monotonic()
    for child in CHILDREN:
        wait_until(lambda: reads_blocks(child), f"{child} to read blocks")
    print(f"  every child reads blocks after {time.monotonic() - began:.1f} s")


def prepare(run_id: str) -> None:
    hierarchy.await_ready()
    for outage in "cut", "kill":
        for child in "a1", "b1":
            client.fetch(SPIRULA.proxy(child), _held_url(run_id, outage))


def cut_and_heal(run_id: str) -> None:
    print(f"Cutting the WAN for {CUT_S} s", flush=True)
    agent("wan").shape(USUAL_RTT_MS, USUAL_MBIT, 100)  # all packets are lost
    try:
        healing = time.monotonic() + CUT_S
        while time.monotonic() < healing:
            _expect_sites_to_serve(_held_url(run_id, "cut"))
            time.sleep(0.5)
        print("  each site served what it holds")
    finally:
        agent("wan").shape()
    _await_block_reads()


def without_parent(run_id: str) -> None:
    _expect_sites_to_serve(_held_url(run_id, "kill"))
    for child in CHILDREN:
        _expect(child, content.new_url(SIZE), {"origin"})
    print("  each site served what it holds, and got the rest from the origin")


def with_parent_back() -> None:
    _await_block_reads()
