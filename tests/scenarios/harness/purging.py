"""Purging as an operator does, and the leases that make it final."""

from .node import section
from .programs import spirula
from .wait import wait_until

# A cluster's settings: what is under /leased/ or /polled/ is cached that way.
LEASING = {
    "volume_lease": "2s",
    "lease_min": "1h",
    "lease_poll_interval": "1s",
    "text": (section("rule", "*/leased/*", cache="leased")
             + section("rule", "*/polled/*", cache="polled")),
}


def purge(node, url, *options, check=True):
    return spirula("purge", "--config", node.config, *options, url, check=check)


def verdicts(result):
    """What a purge's report says of each child, by name."""
    lines = result.stdout.splitlines()[1:]
    return {line.split()[0]: line.rpartition(": ")[2] for line in lines}


def volume_lease_ms(child):
    return child.status()["parents"][0]["volume_lease_ms"]


def wait_trusting(*children):
    wait_until(lambda: all(map(volume_lease_ms, children)), "the volume leases")
