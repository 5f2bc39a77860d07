"""Response times and hit ratio while bursts of new objects overrun a slow disk.
See docs/benchmarks/methods.md.
"""

import collections
import contextlib
import gc
import multiprocessing
import random
import select
import selectors
import socket
import tempfile
import time
from pathlib import Path

from harness import Node, own_host
from harness.slow_disk import SlowDisk

RATE = 2000
BODY_SIZE = 6 * 1024
DISK_RATE = 8_000_000
MAX_CONNECTIONS = 900
# Name, seconds, and the share of requests that repeat an earlier one.
PHASES = [("warm-up", 1, 0.55), ("calm", 3, 0.55), ("burst", 3, 0), ("pause", 1, 0.55),
          ("burst", 1.5, 0), ("recovery", 14, 0.55), ("after", 3, 0.55)]
HEAD = b"HTTP/1.1 200 OK\r\nCache-Control: max-age=3600\r\nContent-Length: %d\r\n\r\n" % BODY_SIZE


def body_of(number):
    return b"%08d" % number * (BODY_SIZE // 8)


def serve(listener):
    selector = selectors.DefaultSelector()
    selector.register(listener, selectors.EVENT_READ)
    while True:
        for key, _ in selector.select():
            if key.fileobj is listener:
                selector.register(listener.accept()[0], selectors.EVENT_READ)
            elif request := key.fileobj.recv(4096):
                key.fileobj.sendall(HEAD + body_of(int(request.split()[1][1:])))
            else:
                selector.unregister(key.fileobj)
                key.fileobj.close()


def schedule():
    """A phase and an object for each request. Repeats are spread evenly over all that went before.
    """
    chance, known = random.Random(1), 0
    for phase, seconds, repeats in PHASES:
        for _ in range(int(seconds * RATE)):
            is_repeat = known > 0 and chance.random() < repeats
            known += not is_repeat
            yield phase, chance.randrange(known) if is_repeat else known - 1


def drive(node, authority):
    """Yields phase, seconds since the request was due, and whether it hit. No request waits for
    an earlier one's response."""
    requests, idle, busy, sent = list(schedule()), [], {}, 0
    start = time.perf_counter()
    while sent < len(requests) or busy:
        due = start + sent / RATE
        may_send = sent < len(requests) and len(busy) < MAX_CONNECTIONS
        if may_send and due <= time.perf_counter():
            phase, number = requests[sent]
            client = idle.pop() if idle else socket.create_connection(node.http[:2])
            client.sendall(b"GET http://%s/%d HTTP/1.1\r\nHost: %s\r\n\r\n"
                           % (authority, number, authority))
            busy[client] = phase, number, due, bytearray()
            sent += 1
            continue
        timeout = max(0, due - time.perf_counter()) if may_send else 10
        readable = select.select(busy, [], [], timeout)[0]
        assert readable or may_send, "no response for 10 s"
        for client in readable:
            phase, number, was_due, received = busy[client]
            piece = client.recv(65536)
            assert piece, "the cache closed a connection"
            received += piece
            head, _, body = received.partition(b"\r\n\r\n")
            if len(body) >= BODY_SIZE:
                assert body == body_of(number)
                yield phase, time.perf_counter() - was_due, b"fwd=" not in head
                del busy[client]
                idle.append(client)
    for client in idle:
        client.close()


def measure(name, authority, disk_rate, delayed_caching):
    times, hits, backlog = collections.defaultdict(list), collections.Counter(), None
    with tempfile.TemporaryDirectory() as folder:
        node = Node.configure("child", Path(folder), store_size="2G", memory_size="4M", workers=1,
                              delayed_caching=delayed_caching, delayed_fetch_rate=500)
        with contextlib.closing(node):
            with SlowDisk(Path(folder), disk_rate).fitted():
                node.start()
            for phase, seconds, hit in drive(node, authority):
                times[phase].append(seconds * 1000)
                hits[phase] += hit
                if phase == "after" and backlog is None:
                    backlog = node.status()["delayed"]["waiting"]
            counts = [node.metric(f"{each}_total")
                      for each in ("delayed_noted", "delayed_fetches", "store_refused_puts")]
    calm, burst = (sorted(times[each])[len(times[each]) * 99 // 100] for each in ("calm", "burst"))
    print(f"| {name} | {calm:.2f} ms | {burst:.2f} ms | {burst / calm:.2f} "
          f"| {hits['after'] / len(times['after']):.1%} | "
          + " | ".join(f"{each:.0f}" for each in [*counts, backlog]) + " |", flush=True)


def main():
    gc.disable()  # its pauses would be charged to the cache
    listener = socket.create_server((own_host(), 0), backlog=1024)
    authority = "{}:{}".format(*listener.getsockname()).encode()
    origin = multiprocessing.Process(target=serve, args=(listener,), daemon=True)
    origin.start()
    print("| Run | p99, calm | p99, bursts | Ratio | Hits after | Noted | Fetched again | Refused "
          "| Still noted |\n" + "|---" * 9 + "|")
    measure("Slow disk, delayed caching", authority, DISK_RATE, "yes")
    measure("Disk at full speed", authority, 0, "yes")
    measure("Slow disk, `delayed_caching = no`", authority, DISK_RATE, "no")


if __name__ == "__main__":
    main()
