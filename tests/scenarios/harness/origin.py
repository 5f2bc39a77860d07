"""A web server that does what a test tells it, byte for byte, and records what it was asked."""

import contextlib
import itertools
import socket
import struct
import threading
import traceback
from dataclasses import dataclass

from .body import KIB, Body
from .loopback import Address, own_host
from .resource import Resource
from .steps import CLOSE, RESET, Barrier
from .wire import BrokenTransfer, Headers, read_body, read_head, response_head

_paths = itertools.count()


@dataclass
class Request:
    method: str
    target: str
    version: str
    headers: Headers
    connection: int  # the same for requests that shared one
    body: bytes = b""
    status: int = None  # of the last head sent in answer
    sent: int = 0  # bytes of the answer that the kernel has taken
    finished: bool = False  # the answer is complete, or its connection is gone


class Script:
    """A handler that takes the same steps for every request."""

    def __init__(self, steps):
        self.steps = steps

    def __call__(self, request):
        return self.steps


class Origin:
    """A handler takes a Request and returns or yields steps: bytes, a Body, a Barrier, CLOSE or
    RESET. Each connection has a thread. With an ssl.SSLContext as `tls`, it speaks https."""

    def __init__(self, host=None, tls=None):
        host = host or own_host()
        self._listener = socket.create_server((host, 0), family=Address(host, 0).family,
                                              backlog=1024)
        self.address = Address(host, self._listener.getsockname()[1])
        self.requests = []
        self._tls = tls
        self._handlers = {}
        self._sockets = set()
        self._barriers = set()
        self._errors = []
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def url(self, path):
        return f"{'https' if self._tls else 'http'}://{self.address}{path}"

    def serve(self, handler, path=None):
        """Returns the handler, now with `path`, `url` and its own list of `requests`."""
        handler.path = path or f"/object-{next(_paths)}"
        handler.url = self.url(handler.path)
        handler.requests = []
        self._handlers[handler.path] = handler
        return handler

    def object(self, body=6 * KIB, headers=None, path=None, **options):
        """Serves a Resource, fresh for an hour by default. `body` may be just a size."""
        body = Body(body) if isinstance(body, int) else body
        return self.serve(Resource(body, headers, **options), path)

    def script(self, *steps, path=None):
        return self.serve(Script(steps), path)

    def close(self):
        """Drops every connection. Fails if a handler raised an exception."""
        for open_socket in [self._listener, *self._sockets.copy()]:
            with contextlib.suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        for barrier in self._barriers.copy():
            barrier.release()
        assert not self._errors, "\n".join(self._errors)

    def _accept(self):
        with contextlib.suppress(OSError):
            for number in itertools.count():
                connection, _ = self._listener.accept()
                threading.Thread(target=self._run, args=(connection, number), daemon=True).start()

    def _run(self, connection, number):
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                connection = self._tls.wrap_socket(connection, server_side=True)
            self._sockets.add(connection)
            with connection.makefile("rb") as reader:
                while self._answer(self._read_request(reader, connection, number), connection):
                    pass
        except (OSError, BrokenTransfer):
            pass  # a proxy may hang up whenever it likes
        except Exception:
            self._errors.append(traceback.format_exc())
        finally:
            self._sockets.discard(connection)
            connection.close()

    def _read_request(self, reader, connection, number):
        first_line, headers = read_head(reader)
        request = Request(*first_line.split(" "), headers, number)
        if headers.get("Expect", "").lower() == "100-continue":
            connection.sendall(response_head(100))
        request.body = b"".join(read_body(reader, headers, until_close=False))
        return request

    def _answer(self, request, connection):
        """Returns whether the connection stays open."""
        self.requests.append(request)
        handler = self._handlers.get(request.target) or self._handlers.get(
            request.target.partition("?")[0])
        if handler:
            handler.requests.append(request)
        steps = handler(request) if handler else [response_head(404, {"Content-Length": 0})]
        try:
            return (all(self._take(step, request, connection) for step in steps)
                    and request.headers.get("Connection", "").lower() != "close")
        finally:
            request.finished = True

    def _take(self, step, request, connection):
        if step is RESET:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        if step is CLOSE or step is RESET:
            return False
        if isinstance(step, Barrier):
            self._barriers.add(step)
            step.hold()
            return True
        for piece in step.pieces() if isinstance(step, Body) else [step]:
            if piece.startswith(b"HTTP/1.") and piece[9:12].isdigit():
                request.status = int(piece[9:12])
            connection.sendall(piece)
            request.sent += len(piece)
        return True
