"""A site whose children reach their parent through relays that can delay, cut and record.

A relay passes streams, not packets, so its delay is true only of connections that are open."""

import contextlib
import queue
import shutil
import socket
import threading
import time

from .loopback import own_host
from .node import section

PORTS = ("http", "iscsi", "control")


class Relay:
    """Stands for the three ports of a parent. With `record`, `streams` has (port, bytes) for each
    direction of each connection. `settings` go to the child's section for the parent. With
    `narrow`, small segments and windows keep Linux from growing the parent's send buffers."""

    def __init__(self, parent, round_trip=0.0, record=False, narrow=False, **settings):
        self.streams = []
        self.alter = lambda port, piece: piece  # applied to all that passes
        self._delay = round_trip / 2
        self._record = record
        self._narrow = narrow
        self._passing = threading.Event()
        self._passing.set()
        self._sockets = set()
        host = own_host()
        ports = {}
        for port in PORTS:
            listener = socket.create_server((host, 0))
            ports[f"{port}_port"] = listener.getsockname()[1]
            self._sockets.add(listener)
            _in_background(self._accept, listener, port, parent.settings[f"{port}_listen"])
        self.as_parent = section("parent", host, iscsi_target=parent.settings["iscsi_target"],
                                 **ports, **settings)

    @contextlib.contextmanager
    def cut(self):
        """Nothing passes, not even a close. As in TCP, what was sent arrives afterwards."""
        self._passing.clear()
        try:
            yield
        finally:
            self._passing.set()

    def close(self):
        for open_socket in self._sockets.copy():
            with contextlib.suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)

    def _accept(self, listener, port, target):
        with listener, contextlib.suppress(OSError):
            while True:
                _in_background(self._join, listener.accept()[0], port, target)

    def _join(self, near, port, target):
        self._passing.wait()
        with near, contextlib.suppress(OSError), socket.socket(target.family) as far:
            if self._narrow:
                far.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
                far.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16384)
            far.connect(target)
            self._sockets |= {near, far}
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = _in_background(self._carry, far, near, port)
            self._carry(near, far, port)
            back.join()
            self._sockets -= {near, far}

    def _carry(self, source, sink, port):
        in_flight = queue.Queue(maxsize=256)
        deliverer = _in_background(self._deliver, in_flight, sink)
        stream = bytearray()
        if self._record:
            self.streams.append((port, stream))
        with contextlib.suppress(OSError):
            while piece := source.recv(256 * 1024):
                in_flight.put((time.monotonic() + self._delay, self.alter(port, piece)))
                if self._record:
                    stream += piece
        in_flight.put(None)
        deliverer.join()

    def _deliver(self, in_flight, sink):
        for due, piece in iter(in_flight.get, None):
            if self._delay:
                time.sleep(max(0, due - time.monotonic()))
            self._passing.wait()
            with contextlib.suppress(OSError):
                sink.sendall(piece)
        self._passing.wait()
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def _in_background(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


class RelayedSite:
    """A parent and three children that are siblings, each behind its own relay. `configure` is
    like the fixture configure_node, `text` ends every config, and `link` goes to each Relay."""

    def __init__(self, configure, text, parent=None, child=None, **link):
        self.parent = configure("parent", text, **(parent or {}))
        self.children = [configure("child", text, **(child or {})) for _ in range(3)]
        self.nodes = [self.parent, *self.children]
        self.relays = {node: Relay(self.parent, **link) for node in self.children}
        for node, relay in self.relays.items():
            siblings = "".join(other.as_sibling() for other in self.children if other is not node)
            node.config.write_text(node.config.read_text() + relay.as_parent + siblings)

    def start(self, start_node=lambda node: node.start()):
        start_node(self.parent)
        for node in self.children:
            shutil.copy(self.parent.settings["secret_file"], node.settings["secret_file"])
            start_node(node)
        return self

    def close(self):
        for relay in self.relays.values():
            relay.close()
