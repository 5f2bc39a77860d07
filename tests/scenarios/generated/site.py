"""A parent and two children, too small for what they are asked to hold."""

import shutil
import time

from harness import Node
from harness.node import section

from .events import NEVER, Restart

PARENT, CHILDREN = "parent", ("child1", "child2")
UPSTREAM_TIMEOUT = 3
_SETTINGS = {"memory_size": "8M", "upstream_timeout": f"{UPSTREAM_TIMEOUT}s",
             "allow_purge": "127.0.0.0/8", "stall_timeout": None}


class Site:
    def __init__(self, folder, origin, cooperation):
        rules = (section("rule", f"http://{origin.address}/lifetime/*", lifetime="1h")
                 + section("rule", f"http://{origin.address}/leased/*", cache="leased"))
        parent = Node.configure("parent", folder / PARENT, rules, **_SETTINGS, store_size="64M",
                                volume_lease="2s")
        children = {name: Node.configure("child", folder / name, rules + parent.as_parent(),
                                         **_SETTINGS, store_size="24M") for name in CHILDREN}
        self.nodes = {PARENT: parent, **children}
        self.restarts = []
        self.cooperation = cooperation
        self._configs = {
            child: child.config.read_text() + "".join(
                other.as_sibling() for other in children.values() if other is not child)
            for child in children.values()}

    def _config(self, child):
        return f"{self._configs[child]}cooperation = {self.cooperation}\n"

    def start(self):
        parent = self.nodes[PARENT].start()
        for child in self._configs:
            child.config.write_text(self._config(child))
            shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
            child.start()

    def pick(self, chance):
        """The name of a node that is not known to be down."""
        down = [restart.node for restart in self.restarts[-1:] if restart.ended == NEVER]
        return chance.choice([name for name in (PARENT, *CHILDREN, *CHILDREN) if name not in down])

    def restart(self, name, how):
        node = self.nodes[name]
        restart = Restart(name, how, time.monotonic())
        self.restarts.append(restart)
        if how == "killed":
            node.crash()
        else:
            node.stop()
        node.start()
        restart.ended = time.monotonic()

    def switch_cooperation(self):
        self.cooperation = "hash" if self.cooperation == "icp" else "icp"
        for child in self._configs:
            refusal = child.reload(self._config(child))
            assert refusal is None, refusal

    def complaints(self):
        return [complaint for node in self.nodes.values() for complaint in node.complaints()]

    def close(self):
        """Returns the complaints. The logs stay."""
        found = [complaint for node in reversed(self.nodes.values()) for complaint in node.close()]
        for node in self.nodes.values():
            (node.directory / "store").unlink(missing_ok=True)
        return found
