"""Real daemons, a scripted origin and a raw client, all on loopback.
See docs/internals/testing.md."""

from .body import KIB, MIB, SLICE, Body
from .client import Client
from .cluster import Cluster
from .loopback import Address, free_address, own_host
from .node import Node
from .origin import Origin
from .programs import BUILD, program, run, spirula
from .steps import CLOSE, RESET, Barrier
from .wait import wait_until
from .wire import LAST_CHUNK, BrokenTransfer, chunk, request_head, response_head

__all__ = [
    "Address", "BUILD", "Barrier", "Body", "BrokenTransfer", "CLOSE", "Client", "Cluster", "KIB",
    "LAST_CHUNK", "MIB", "Node", "Origin", "RESET", "SLICE", "chunk", "free_address", "own_host",
    "program", "request_head", "response_head", "run", "spirula", "wait_until",
]
