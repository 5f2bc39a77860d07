"""A parent, its tgtd and its children, as `spirula up` runs them."""

import json
import signal
import subprocess

import psutil

from . import processes
from .journal import catch_up
from .loopback import Address
from .node import PATIENT_CHILD, SMALL_NODE, Node
from .programs import spawn
from .wait import PATIENCE, wait_until


class Cluster:
    """`settings` go to every node that takes them; `parent` and `child` to one role.
    `text` ends every config."""

    def __init__(self, directory, children=2, parent=None, child=None, text="", **settings):
        self.directory = directory
        self.settings = {
            **SMALL_NODE,
            **PATIENT_CHILD,
            **settings,
            **{f"parent.{key}": value for key, value in (parent or {}).items()},
            **{f"child.{key}": value for key, value in (child or {}).items()},
        }
        self.text = text
        self.nodes = []
        self.launcher = None
        self._child_count = children
        self._output = directory / "up.log"

    def start(self):
        self.directory.mkdir(parents=True, exist_ok=True)
        manifest = self.directory / "cluster.json"
        manifest.unlink(missing_ok=True)
        options = [word for item in self.settings.items() for word in ("--set", "%s=%s" % item)]
        if self.text:
            (self.directory / "include.conf").write_text(self.text)
            options += ["--include", self.directory / "include.conf"]
        self.launcher = spawn("spirula", "up", "--dir", self.directory, "--port", 0,
                              "--children", self._child_count, *options, log=self._output)

        def is_up():
            assert self.launcher.poll() is None, f"spirula up gave up:\n{self.output()}"
            return manifest.exists()
        wait_until(is_up, f"{manifest}")
        self.manifest = json.loads(manifest.read_text())
        self.parent = _adopt("parent", self.manifest["parent"])
        self.children = [_adopt("child", entry) for entry in self.manifest["children"]]
        self.nodes = [*self.children, self.parent]
        return self

    @property
    def child(self):
        return self.children[0]

    def output(self):
        return self._output.read_text(errors="replace")

    def tgtd(self):
        return psutil.Process(self.parent.status()["tgtd"]["pid"])

    def publish(self, *resources, headers=None):
        """Has the parent fetch resources, and waits until each child can read them as blocks."""
        for resource in resources:
            self.parent.get(resource.url, headers)
        self.catch_up()

    def catch_up(self):
        catch_up(self.parent, self.children)

    def complaints(self):
        return [complaint for node in self.nodes for complaint in node.complaints()]

    def stop(self, how=signal.SIGTERM):
        """Stops everything; fails on a bad exit, a sanitizer report or a process left behind."""
        complaints = self.close(how)
        assert not complaints, "\n".join(complaints)

    def close(self, how=signal.SIGTERM):
        if not self.launcher:
            return []
        launcher, self.launcher = self.launcher, None
        complaints = []
        # Nodes that a test restarted are no longer the launcher's to stop.
        family = set() if launcher.poll() is not None else set(
            processes.family(psutil.Process(launcher.pid)))
        launched = [node for node in self.nodes
                    if node.process in family and processes.is_alive(node.process)]
        for node in launched:
            node.note_offspring()
        launcher.send_signal(how)
        try:
            if launcher.wait(PATIENCE) != 0:
                complaints.append(f"spirula up exited with {launcher.returncode}:\n{self.output()}")
        except subprocess.TimeoutExpired:
            complaints.append("spirula up did not stop")
        for node in self.nodes:
            if node in launched:
                complaints += processes.sweep([node.process]) + node.sweep_offspring()
                node.process = None
            complaints += node.close()
        return complaints + processes.sweep(family) + processes.crash_reports(self.output())


def _adopt(role, entry):
    node = Node(role, entry["config"], Address.parse(entry["http"]), Address.parse(entry["admin"]),
                entry["access_log"], icp="icp" in entry and Address.parse(entry["icp"]),
                iscsi=entry.get("iscsi"))
    node.process = psutil.Process(entry["pid"])
    node.note_offspring()
    return node
