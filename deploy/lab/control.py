"""How the containers are told what to do: XML-RPC on the testbed's internal network."""

import socketserver
import subprocess
import time
import xmlrpc.client
import xmlrpc.server
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from .layout import AGENT_PORT, HOSTS

Item = TypeVar("Item")
Result = TypeVar("Result")


class Failure(Exception):
    """The testbed, or something in it, did not do what it must."""


class _Server(socketserver.ThreadingMixIn, xmlrpc.server.SimpleXMLRPCServer):
    daemon_threads = True


def serve(instance: object) -> None:
    server = _Server(("", AGENT_PORT), logRequests=False, allow_none=True)
    server.register_instance(instance)
    server.register_introspection_functions()
    server.serve_forever()


def agent(host: str) -> Any:
    return xmlrpc.client.ServerProxy(f"http://{HOSTS[host]}:{AGENT_PORT}", allow_none=True)


def run(command: str, given: str | None = None) -> str:
    done = subprocess.run(command.split(), input=given, text=True, capture_output=True)
    if done.returncode:
        raise Failure(f"{command}: {done.stderr.strip()}")
    return done.stdout


def wait_until(condition: Callable[[], object], what: str, seconds: float = 90) -> None:
    """A refused connection counts as not yet."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if condition():
                return
        except OSError:
            pass
        time.sleep(0.1)
    raise Failure(f"waited {seconds} s for {what}")


def at_once(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    with ThreadPoolExecutor(32) as pool:
        return list(pool.map(function, items))
