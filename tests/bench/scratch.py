"""Nodes in a temporary folder, for the scripts that measure outside pytest."""

import tempfile
from pathlib import Path

from harness import Node


def node_maker(stack):
    """Like the scenarios' configure_node. `stack` closes the nodes and removes their files."""
    folder = stack.enter_context(tempfile.TemporaryDirectory())

    def configure(role, text, **settings):
        node = Node.configure(role, Path(tempfile.mkdtemp(dir=folder)), text, **settings)
        stack.callback(node.close)
        return node
    return configure
