"""Leases on real daemons: how long a purge takes, and how many messages cross the WAN."""

import argparse
import collections
import contextlib
import os
import random
import re
import statistics
import tempfile
import time
from email.utils import formatdate

from harness import KIB, Body, Origin, wait_until
from harness.history import send_purge
from harness.node import section
from harness.purging import wait_trusting
from harness.relay import PORTS, RelayedSite
from scratch import node_maker

PURGES = 30
OBJECTS, HOT_OBJECTS = 100, 10
SECONDS_BETWEEN_CHANGES = 3


@contextlib.contextmanager
def running_site(caching, **link):
    with contextlib.ExitStack() as stack:
        configure = node_maker(stack)
        origin = stack.enter_context(contextlib.closing(Origin()))
        site = RelayedSite(configure, section("rule", origin.url("/*"), cache=caching), **link)
        stack.callback(site.close)
        for child in site.start().children:
            wait_trusting(child)
            wait_until_warm(child)
        yield site, origin


def wait_until_warm(child):
    def is_quiet():
        before = child.metric("iscsi_warming_bytes_total")
        time.sleep(0.3)
        return child.metric("iscsi_warming_bytes_total") == before
    wait_until(is_quiet, f"{child} to warm its sessions")


def milliseconds(action, *arguments):
    start = time.perf_counter()
    action(*arguments)
    return (time.perf_counter() - start) * 1000


def purge_everywhere(node, url):
    response = send_purge(node, url)
    assert response.status == 200 and response.text.count("acknowledged") == 3, response


def write_and_sync(file):
    os.pwrite(file.fileno(), os.urandom(4 * KIB), 0)
    os.fdatasync(file.fileno())


def time_purges(round_trip_ms):
    times = collections.defaultdict(list)
    with running_site("leased", round_trip=round_trip_ms / 1000) as (site, origin), \
            tempfile.TemporaryFile(dir=site.parent.directory) as file:
        resource = origin.object()
        for node in [site.parent, site.children[0]] * PURGES:
            for child in site.children:
                child.fetch(resource)
            times[f"purge at the {node.role}"].append(
                milliseconds(purge_everywhere, node, resource.url))
            times["one sync"].append(milliseconds(write_and_sync, file))
    for what, values in times.items():
        print(f"{what}: median {statistics.median(values):.1f} ms, slowest {max(values):.1f} ms")
    print(f"allowed: {3 * round_trip_ms + statistics.median(times['one sync']):.1f} ms")


def count_frames(stream, size_at):
    count = at = 0
    while at < len(stream):
        at += size_at(stream, at)
        count += 1
    return count


def iscsi_pdu_size(stream, at):
    data_size = int.from_bytes(stream[at + 5:at + 8], "big")
    return 48 + stream[at + 4] * 4 + (data_size + 3) // 4 * 4


def tls_record_size(stream, at):
    """A control frame is written at once, so it has a record to itself."""
    return 5 + int.from_bytes(stream[at + 3:at + 5], "big")


def messages_so_far(site):
    """HTTP requests and responses, iSCSI PDUs and control frames, in both directions."""
    counts = collections.Counter()
    for relay in site.relays.values():
        for port, stream in relay.streams:
            stream = bytes(stream)
            if port == "http":
                counts[port] += len(re.findall(rb" HTTP/1\.1\r\n|HTTP/1\.1 \d{3} ", stream))
            else:
                counts[port] += count_frames(
                    stream, iscsi_pdu_size if port == "iscsi" else tls_record_size)
    return counts


def run_workload(caching, rate, seconds):
    """Starts with empty caches. Only the leased run has to announce its changes. HTTP is in
    clear, so that the relays can count its messages."""
    chance = random.Random(1)
    weights = [1 / rank for rank in range(1, OBJECTS + 1)]
    with running_site(caching, record=True, tls="no") as (site, origin):
        yesterday = formatdate(time.time() - 86400, usegmt=True)
        resources = [origin.object(headers={"Last-Modified": yesterday}) for _ in weights]
        before, start = messages_so_far(site), time.monotonic()
        for tick in range(1, rate * seconds + 1):
            time.sleep(max(0, start + tick / rate - time.monotonic()))
            for child in site.children:
                child.fetch(chance.choices(resources, weights)[0])
            if tick % (rate * SECONDS_BETWEEN_CHANGES) == 0:
                changed = chance.choice(resources[::OBJECTS // HOT_OBJECTS])
                changed.body = Body(len(changed.body))
                changed.headers = {"Last-Modified": formatdate(usegmt=True)}
                if caching == "leased":
                    purge_everywhere(site.parent, changed.url)
        counts = messages_so_far(site) - before
        print(f"{caching}, {time.monotonic() - start:.0f} s:",
              *(f"{port} {counts[port]}," for port in PORTS), f"all {counts.total()}")
        return counts.total()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("purge").add_argument("--round-trip-ms", type=float, default=40)
    messages = commands.add_parser("messages")
    messages.add_argument("--rate", type=int, default=100, help="reads a second at each child")
    messages.add_argument("--seconds", type=int, default=60)
    options = parser.parse_args()
    if options.command == "purge":
        time_purges(options.round_trip_ms)
        return
    leased, polling = (run_workload(caching, options.rate, options.seconds)
                       for caching in ("leased", "revalidate"))
    print(f"leased / revalidate: {leased / polling:.3f}")


if __name__ == "__main__":
    main()
