"""What the benchmark needs to know of a server.

A starter is `start(stack, directory, workload, origin)`. It runs the server on the caller's core,
with its access log off, has `stack` stop it, and returns a Server.
"""

from typing import Callable, NamedTuple, Optional

from harness.client import Proxy


class Server(NamedTuple):
    front: Proxy  # takes the load
    holder: Optional[Proxy]  # is filled beforehand
    roots: list  # these processes and their descendants are charged for
    proof: tuple  # a field, and text in it, that shows that the right tier answered
    settle: Callable = lambda: None  # waits until what the holder was given can be served
    strays: Callable = lambda: 0  # counts responses from any other tier, where the server can
