"""What is done to all routes at once, from the client host."""

import time
from collections.abc import Iterable, Sequence
from itertools import product

from . import client, content
from .control import agent, at_once, wait_until
from .layout import CHILDREN, HOSTS, ROUTES, Route

# For a parent to store an object, learn its companions, and tell its children.
SETTLING_S = 3


def await_containers() -> None:
    for host in HOSTS:
        wait_until(agent(host).system.listMethods, f"the {host} container")


def await_ready() -> None:
    await_containers()
    for nodes in ["parent"], CHILDREN:
        tell_all("await_ready", ROUTES.values(), nodes)


def restart_empty(nodes: Sequence[str]) -> None:
    """A child that warms its sessions starts alone, as it would on a host of its own. Amid a
    dozen other starts, TCP takes the busy cores for a slow link."""
    warming = [route for route in ROUTES.values() if route.tier == "iscsi"]
    tell_all("restart_empty", [route for route in ROUTES.values() if route not in warming], nodes)
    for route, node in product(warming, nodes):
        tell_all("restart_empty", [route], [node])


def tell_all(order: str, routes: Iterable[Route], nodes: Iterable[str]) -> None:
    def tell(daemon: tuple[Route, str]) -> None:
        route, node = daemon
        getattr(agent(route.host(node)), order)(route.name)
    at_once(tell, product(routes, nodes))


def stock(route: Route, sizes: Iterable[int]) -> list[str]:
    """New objects that only the parent has. Each is fetched by another user, so that the parent
    does not take them for companions."""
    urls = [content.new_url(size) for size in sizes]
    for url in urls:
        client.fetch(route.proxy("parent"), url)
    return urls


def settle() -> None:
    time.sleep(SETTLING_S)
