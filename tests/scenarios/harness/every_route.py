"""The five routes, and two more: through a URL's hash owner, and across a restart."""

from types import SimpleNamespace

import pytest

from .node import section
from .purging import LEASING, wait_trusting
from .routes import ROUTES, Route

NAMES = [*ROUTES, "owner", "restart"]

# One set of rules for all who use these routes, so that they share their clusters.
RULED = {
    **LEASING,
    "volume_lease": "30s",
    "text": (LEASING["text"]
             + section("rule", "http://*/lifetime/*", lifetime="1h")
             + section("rule", "http://*/override/*", lifetime="1d", override="yes")
             + section("rule", "*/revalidate/*", cache="revalidate")),
}


class WideRoute(Route):
    """`detail` is what `node` says of a primed response. `nodes` are all, with `node` first."""

    @property
    def detail(self):
        return {"owner": "sibling", "restart": "disk"}.get(self.name, self.name)

    @property
    def nodes(self):
        return [self.node, *(node for node in self.cluster.nodes if node is not self.node)]

    def prime(self, resource, headers=None, stored=True):
        return self.prime_each([(resource, headers)], stored)[0]

    def prime_each(self, asks, stored=True):
        """Takes (resource, headers) pairs, and pays once for catching up or restarting."""
        responses = []
        for resource, headers in asks:
            responses.append(self.holder.get(resource.url, headers))
            if stored:
                self.holder.wait_holds(resource.url, headers)
        if self.name == "iscsi":
            self.cluster.catch_up()
        elif self.name == "restart":
            self.node.restart()
        return responses


def open_route(name, request):
    """The route of that name for the test's `origin`, given the test's `request` fixture."""
    fixture = request.getfixturevalue
    if name == "restart":
        node = fixture("start_node")(text=RULED["text"])
        return WideRoute(name, SimpleNamespace(child=node, children=[node], parent=node,
                                               nodes=[node]))
    # The static method gives all of an origin's URLs one owner, which a probe can find.
    settings = ROUTES.get(name, {"cooperation": "hash", "hash_method": "static"})
    route = WideRoute(name, fixture("shared_cluster")(**RULED, **settings))
    if name != "parent":
        wait_trusting(*route.cluster.children)
    if name == "owner":
        first, second = route.cluster.children
        is_routed = first.fetch(fixture("origin").object(1)).detail == "sibling"
        route.node, route.holder = (first, second) if is_routed else (second, first)
    return route


def route_fixture(*names):
    """A fixture that runs a test once for each of these routes, by default all seven."""
    @pytest.fixture(params=names or NAMES)
    def route(request):
        return open_route(request.param, request)
    return route
