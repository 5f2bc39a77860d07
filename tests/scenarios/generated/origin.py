"""The origin's server, and the mishaps that befall its replies."""

import contextlib
import itertools
import select
import socket
import struct
import threading
import time
import traceback
from email.utils import formatdate

from harness import KIB, LAST_CHUNK, Address, BrokenTransfer, chunk, own_host, response_head
from harness.wire import read_head

from .events import Answer, lower_case
from .replies import Reply, page, reply_to
from .resources import CDN_NODES
from .traits import weighted

MISHAPS = {"close in body": 24, "reset in body": 20, "hang in body": 2, "pause": 20,
           "close before head": 5, "reset before head": 5, "hang before head": 1,
           "error 500": 4, "error 503": 4, "error 403": 2, "error 429": 2,
           "redirect to a copy": 6, "redirect to a portal": 3}
MISHAP_RATE = 0.2  # of the requests for a flaky URL
# A node gives up after a few vain attempts. Failures are spaced out by time, not by turn, as the
# requests that succeed in between may all be another download's.
MOST_FAILURES, FAILURE_MEMORY = 2, 8
LONGEST_HANG = 30
_CHUNK = 100 * KIB


def reset_on_close(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def _draw_mishap(resource, now):
    if resource.traits.reliability == "steady" or resource.chance.random() > MISHAP_RATE:
        return None
    failures = sum(past.failed and now < past.ended + FAILURE_MEMORY for past in resource.answers)
    return weighted(resource.chance, MISHAPS) if failures < MOST_FAILURES else None


def _frame(reply, method):
    """Returns the head and the body as they go on the wire."""
    fields = {name: value for name, value in reply.fields.items() if value}
    fields["date"] = formatdate(usegmt=True)
    body = reply.content
    if reply.framing == "chunked":
        fields["transfer-encoding"] = "chunked"
        pieces = (chunk(body[at:at + _CHUNK]) for at in range(0, len(body), _CHUNK))
        body = b"".join([*pieces, LAST_CHUNK])
    elif reply.framing == "until close":
        fields["connection"] = "close"
    elif reply.status != 304:
        fields["content-length"] = len(body)
    return response_head(reply.status, fields), b"" if method == "HEAD" else body


def _await_hang_up(connection, seconds):
    poller = select.poll()
    poller.register(connection, select.POLLRDHUP)
    poller.poll(seconds * 1000)


def _break_off(connection, mishap, framing="length"):
    if mishap.startswith("hang"):
        _await_hang_up(connection, LONGEST_HANG)
    # With no framing, a close would pass for the end of the body.
    if not mishap.startswith("close") or framing == "until close":
        reset_on_close(connection)


def _send_both(connection, head, body):
    for piece in [head + body] if len(body) < _CHUNK else [head, body]:
        connection.sendall(piece)


def _send(connection, reply, answer, share):
    """A mishap in the body comes after `share` of it. Returns whether the connection lasts."""
    head, body = _frame(reply, answer.method)
    answer.status = reply.status
    if answer.mishap and answer.mishap.endswith(("in body", "pause")):
        if not answer.spans:
            answer.mishap = None
        else:
            early = int(len(body) * share)
            _send_both(connection, head, body[:early])
            answer.progress = f"after {early} bytes"
            if answer.mishap != "pause":
                _break_off(connection, answer.mishap, reply.framing)
                return False
            _await_hang_up(connection, 0.3 * share)
            head, body = b"", body[early:]
    _send_both(connection, head, body)
    return reply.framing != "until close"


class Origin:
    """Unlike the harness's, it keeps no list of all requests, and sees when a peer gives up."""

    def __init__(self, catalogue):
        self._catalogue = catalogue
        self._listener = socket.create_server((own_host(), 0), backlog=1024)
        self.address = Address(*self._listener.getsockname())
        self.errors = []
        self._redirects = itertools.count()
        self._connections = set()
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def url(self, resource):
        return f"http://{self.address}{resource.path}"

    def close(self):
        for open_socket in [self._listener, *self._connections.copy()]:
            with contextlib.suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection):
        self._connections.add(connection)
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with connection.makefile("rb") as reader:
                while self._answer(connection, *read_head(reader)):
                    pass
        except (OSError, BrokenTransfer):
            pass  # a node may hang up whenever it likes
        except Exception:
            self.errors.append(traceback.format_exc())
        finally:
            self._connections.discard(connection)
            connection.close()

    def _answer(self, connection, first_line, headers):
        method, target, _ = first_line.split(" ")
        _, folder, number = target.partition("?")[0].split("/")
        answer = Answer(time.monotonic(), method, lower_case(headers))
        resource = self._catalogue.find(int(number))
        if not resource or folder == "portal":
            portal = Reply(200, {"content-type": "text/html"}, b"<p>Please log in.</p>\n" * 60000)
            return _send(connection, portal if resource else page(404), answer, 0)
        with resource.lock:
            answer.mishap = _draw_mishap(resource, answer.began)
            cdn_node = resource.chance.randrange(CDN_NODES)
            share = max(0, resource.chance.uniform(-0.1, 1))
            resource.answers.append(answer)
        try:
            if answer.mishap and answer.mishap.endswith("before head"):
                _break_off(connection, answer.mishap)
                return False
            return _send(connection, self._reply(resource, answer, cdn_node), answer, share)
        except OSError:
            answer.progress = "but the node hung up"
            raise
        finally:
            answer.ended = time.monotonic()

    def _reply(self, resource, answer, cdn_node):
        kind, _, what = (answer.mishap or "").partition(" ")
        if kind == "error":
            return page(int(what))
        if kind == "redirect":
            # A new URL each time, like a CDN's signed ones, so that no purge misses a copy.
            path = f"/{what.split()[-1]}/{resource.number}?ticket={next(self._redirects)}"
            return page(302, location=f"http://{self.address}{path}")
        return reply_to(resource, answer, cdn_node)
