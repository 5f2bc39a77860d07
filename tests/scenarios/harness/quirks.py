"""Handlers for origins that change their ways, and clients that do not wait for an answer."""

import itertools
import socket
import struct
from email.utils import formatdate

from .wire import request_head, response_head

LONG_AGO = formatdate(1_000_000_000, usegmt=True)  # as Last-Modified, a strong validator
PROMPTLY = 5  # seconds: ample for a loaded machine, and far below any timeout of a node's


def in_turn(*handlers):
    """Each request goes to the next handler. The last one takes all that remain."""
    turns = itertools.count()
    return lambda request: handlers[min(next(turns), len(handlers) - 1)](request)


def after(step, handler):
    """Takes a step, such as a Barrier, before each answer."""
    return lambda request: itertools.chain([step], handler(request))


def refusal(status):
    return lambda request: [response_head(status, {"Content-Length": 7}) + b"refused"]


def byte_range(start, stop):
    return {"Range": f"bytes={start}-{stop - 1}"}


def ask(cleanup, node, url, headers=None, **options):
    """A client that has sent its GET, and is closed by `cleanup`."""
    client = cleanup.enter_context(node.connect(**{"timeout": PROMPTLY, **options}))
    client.send(request_head("GET", url, headers))
    return client


def settle(origin, nodes):
    """Lets the nodes' workers take up the requests that they have been sent."""
    for node in nodes * 4:
        node.fetch(origin.object(1))


def reset(client):
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()
