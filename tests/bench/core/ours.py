"""Starters for Spirula, with its default settings, and for the responder."""

from harness import Node, wait_until
from harness.client import Proxy
from harness.foreign import ForeignServer
from harness.journal import catch_up
from server import Server

TIERS = {"memory", "disk", "sibling", "iscsi", "parent", "origin"}


class Responder(ForeignServer, Proxy):
    def __init__(self, mode, size):
        super().__init__()
        self.http = self.address
        self._mode, self._size = mode, size

    def command(self):
        return ["bench-responder", self._mode, *self.address, self._size]

    def count(self):
        return int(self.get("/count").text)


def bare(stack, directory, workload, origin):
    server = stack.enter_context(Responder("bare", workload.size))
    return Server(server, None, [server.process], ("Content-Type", "octet-stream"))


def _start_node(stack, role, directory, text="", **settings):
    """With the product's defaults, where the scenarios' are smaller."""
    node = Node.configure(role, directory / role, text, **{
        "access_log": "", "workers": None, "memory_size": None, "store_size": None,
        "secret_file": directory / "secret", **settings})

    def close():
        complaints = node.close()
        assert not complaints, "\n".join(complaints)
    stack.callback(close)
    return node.start()


def _server(front, holder, tiers, proof, **options):
    def strays():
        return sum(front.metric("responses_total", tier=tier) for tier in TIERS - set(tiers))
    roots = [front.process, holder.process, *holder.offspring]
    return Server(front, holder, roots, ("Cache-Status", proof), strays=strays, **options)


def spirula(stack, directory, workload, origin, **settings):
    node = _start_node(stack, "child", directory, memory_size=workload.memory, **settings)
    if workload.misses:
        return Server(node, node, [node.process], ("Cache-Status", "detail=origin"))

    def settle():
        wait_until(lambda: not node.status()["delayed"]["waiting"], "the delayed objects", 120)
    return _server(node, node, ["memory", "disk"] if workload.on_disk else ["memory"], "; hit",
                   settle=settle)


def spirula_logging(stack, directory, workload, origin):
    server = spirula(stack, directory, workload, origin, access_log=directory / "access.log")
    return server._replace(
        strays=lambda: server.strays() + server.front.metric("access_log_dropped_lines_total"))


def _pair(stack, directory, **settings):
    """A child that keeps nothing, and its parent."""
    parent = _start_node(stack, "parent", directory)
    return _start_node(stack, "child", directory, parent.as_parent(), memory_size=0, store_size=0,
                       **settings), parent


def spirula_over_iscsi(stack, directory, workload, origin):
    child, parent = _pair(stack, directory)
    return _server(child, parent, ["iscsi"], "detail=iscsi",
                   settle=lambda: catch_up(parent, [child]))


def spirula_over_http(stack, directory, workload, origin):
    return _server(*_pair(stack, directory, parent_access="http"), ["parent"], "detail=parent")
