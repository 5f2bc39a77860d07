"""The five ways by which a child can come by a stored response."""

# The settings of the cluster that each route runs on.
ROUTES = {
    "memory": {},
    "disk": {"children": 1, "child": {"memory_size": 0}},
    "sibling": {},
    "iscsi": {},
    "parent": {"children": 1, "child": {"parent_access": "http"}},
}


class Route:
    """After prime(resource), the next request for it to `node` is served with detail `name`."""

    def __init__(self, name, cluster):
        self.name = name
        self.cluster = cluster
        self.node = cluster.child
        # The node whose copy the route serves.
        self.holder = {"sibling": cluster.children[-1], "iscsi": cluster.parent,
                       "parent": cluster.parent}.get(name, self.node)

    def prime(self, resource, headers=None, stored=True):
        """Returns the priming response. `stored=False` is for what will be stale or not kept."""
        response = self.holder.get(resource.url, headers)
        if stored:
            self.holder.wait_holds(resource.url, headers)
        if self.name == "iscsi":
            self.cluster.catch_up()
        return response
