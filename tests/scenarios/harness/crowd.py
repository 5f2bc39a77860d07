"""Thousands of clients that do not read, and an origin for them."""

import contextlib
import re
import resource
import select
import socket
import time
from pathlib import Path

from .body import KIB
from .origin import Origin
from .wait import wait_until
from .wire import request_head


class NarrowOrigin(Origin):
    """Has small send buffers, so that stalled transfers do not use up the host's TCP memory."""

    def __init__(self):
        super().__init__()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 64 * KIB)


class Crowd:
    """Connections from one address that send their requests and read nothing."""

    def __init__(self, node, source):
        self._node, self._source = node, source
        self.sockets = []
        self._unanswered = select.poll()
        self._unanswered_count = 0

    def join(self, urls, source=None):
        """Adds one connection, which pipelines GETs for the URLs."""
        client = socket.socket()
        self.sockets.append(client)
        client.settimeout(10)
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * KIB)
        client.bind((source or self._source, 0))
        client.connect(self._node.http)
        client.sendall(b"".join(request_head("GET", url) for url in urls))
        self._unanswered.register(client, select.POLLIN)
        self._unanswered_count += 1

    def is_answered(self):
        """Whether each connection has been sent something, or has been ended."""
        for descriptor, _ in self._unanswered.poll(0):
            self._unanswered.unregister(descriptor)
            self._unanswered_count -= 1
        return self._unanswered_count == 0

    def count(self, status):
        """How many have been sent a head with that status."""
        def start_of(client):
            with contextlib.suppress(ConnectionError):
                return client.recv(12, socket.MSG_PEEK)
        return sum(start_of(client) == b"HTTP/1.1 %d" % status for client in self.sockets)

    def close(self):
        for client in self.sockets:
            client.close()


@contextlib.contextmanager
def most_descriptors():
    """Raises the limit of open files, here and for the daemons that start meanwhile."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    try:
        yield hard
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def peak_rss_mb(node):
    status = Path(f"/proc/{node.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def wait_steady(measure, what, quiet=0.3, **options):
    """Waits until measure() has stayed the same for `quiet` seconds."""
    last, since = None, time.monotonic()

    def is_steady():
        nonlocal last, since
        if (value := measure()) != last:
            last, since = value, time.monotonic()
        return time.monotonic() - since >= quiet
    wait_until(is_steady, what, **options)
