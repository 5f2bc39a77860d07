"""One daemon: its process, its ports and what it reports about itself."""

import contextlib
import json
import signal
from pathlib import Path
from typing import NamedTuple

import psutil

from . import processes
from .client import Client, Proxy
from .loopback import free_address, own_host
from .programs import spawn
from .wait import wait_until
from .wire import BrokenTransfer

# Small, so that many nodes fit; two workers, so that work crosses threads on any machine.
# A test may hold an origin for as long as it likes, and still have requests collapse.
SMALL_NODE = {"store_size": "256M", "memory_size": "64M", "workers": 2, "stall_timeout": "1m"}
# A loaded test machine can hold a sibling up for longer than a site would wait.
PATIENT_CHILD = {"icp_min_wait": "250ms", "icp_timeout": "250ms"}


class LogLine(NamedTuple):
    time: str
    elapsed: str
    client: str
    result: str
    size: str
    method: str
    url: str
    user: str
    hierarchy: str
    content_type: str


def config_lines(settings):
    return "".join(f'{key} = "{value}"\n' for key, value in settings.items() if value is not None)


def section(kind, title, **settings):
    return f'{kind} "{title}" {{\n{config_lines(settings)}}}\n'


class Node(Proxy):
    def __init__(self, role, config, http, admin, access_log, icp=None, iscsi=None):
        self.role = role
        self.config = Path(config)
        self.directory = self.config.parent
        self.http, self.admin, self.icp = http, admin, icp
        self.iscsi = iscsi  # a parent's LUN, as a URL
        self.access_log_path = Path(access_log)
        self.process = None  # a psutil.Process, while the daemon is meant to be running
        self._popen = None
        self.offspring = set()

    @classmethod
    def configure(cls, role, directory, text="", host=None, **settings):
        """A node on an address of its own, not yet started. `text` ends its config file."""
        host = host or own_host()
        ports = ["icp_listen"] if role == "child" else ["iscsi_listen", "control_listen"]
        settings = {
            **SMALL_NODE,
            **{key: free_address(host) for key in ["http_listen", "admin_listen", *ports]},
            "name": directory.name,
            "state_dir": directory,
            "secret_file": directory / "secret",
            "access_log": directory / "access.log",
            "allow_destinations": "127.0.0.0/8, ::1",
            **({"iscsi_target": "iqn.2025-01.test.spirula:store"} if role == "parent"
               else PATIENT_CHILD),
            **settings,
        }
        directory.mkdir(parents=True, exist_ok=True)
        config = directory / f"{role}.conf"
        config.write_text(config_lines(settings) + text)
        node = cls(role, config, settings["http_listen"], settings["admin_listen"],
                   settings["access_log"], icp=settings.get("icp_listen"))
        node.settings = settings
        if role == "parent":
            node.iscsi = f"iscsi://{settings['iscsi_listen']}/{settings['iscsi_target']}/1"
        return node

    def as_parent(self, **settings):
        """The section that names this node, made by `configure`, in a child's config."""
        return section("parent", self.http.host, http_port=self.http.port,
                       iscsi_port=self.settings["iscsi_listen"].port,
                       iscsi_target=self.settings["iscsi_target"],
                       control_port=self.settings["control_listen"].port, **settings)

    def as_sibling(self):
        return section("sibling", self.http.host, http_port=self.http.port, icp_port=self.icp.port)

    def start(self, ready=True, **options):
        """Starts the daemon from its config; waits until it is ready, or else merely answers."""
        self._popen = spawn(f"spirula-{self.role}", "--config", self.config,
                            log=self.directory / "daemon.log", **options)
        self.process = psutil.Process(self._popen.pid)

        def is_up():
            assert self._popen.poll() is None, f"{self} did not start:\n{self.log()}"
            with contextlib.suppress(ConnectionError, BrokenTransfer):
                return self.status()["ready"] or not ready
        wait_until(is_up, f"{self} to start")
        self.note_offspring()
        return self

    def stop(self):
        """Stops the daemon in good order, without waiting for transfers."""
        self.note_offspring()
        self.process.send_signal(signal.SIGINT)
        self.await_exit()

    def await_exit(self):
        process, self.process = self.process, None
        try:
            processes.wait_gone(process)
        finally:
            processes.kill(process)
        if self._popen:
            assert self._popen.wait() == 0, f"{self} exited with {self._popen.returncode}"

    def crash(self):
        self.note_offspring()
        process, self.process = self.process, None
        processes.kill(process)
        if self._popen:
            self._popen.wait()

    def restart(self):
        self.stop()
        return self.start()

    def reload(self, text=None):
        """Has the daemon read its config again, which `text` replaces. Returns why it refused it,
        or None."""
        if text is not None:
            self.config.write_text(text)
        before = self.metric("reloads_total")
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.metric("reloads_total") > before, f"{self} to reload")
        return self.status()["reload"]["error"]

    def frozen(self):
        return processes.frozen(self.process)

    def note_offspring(self):
        """Remembers a tgtd that this node runs, which would outlive the node's crash."""
        self.offspring.update(processes.family(self.process)[1:])
        if self.role == "parent":
            with contextlib.suppress(OSError, BrokenTransfer, psutil.Error):
                tgtd = self.status()["tgtd"]
                if tgtd["owned"] and tgtd["pid"]:
                    self.offspring.add(psutil.Process(tgtd["pid"]))

    def sweep_offspring(self):
        return processes.sweep(self.offspring)

    def complaints(self):
        """What has gone wrong so far that no test may cause."""
        found = processes.crash_reports(self.log())
        if self.process and not processes.is_alive(self.process):
            found.append(f"{self} died:\n{self.log()[-2000:]}")
        return found

    def close(self):
        """Ends the daemon and all it started, and returns the complaints."""
        found = []
        if not self.process:
            for process in self.offspring:
                processes.kill(process)
        elif processes.is_alive(self.process):
            try:
                self.stop()
            except AssertionError as error:
                found.append(str(error))
        return found + self.complaints() + self.sweep_offspring()

    def admin_get(self, path):
        with Client(self.admin) as client:
            return client.get(path, {"Host": self.admin})

    def status(self):
        return json.loads(self.admin_get("/status").body)

    def metrics(self):
        """{'responses_total{tier="memory"}': 3, ...}: the samples, without the common prefix."""
        samples = (line.rsplit(" ", 1) for line in self.admin_get("/metrics").text.splitlines()
                   if line and not line.startswith("#"))
        return {name.removeprefix("spirula_"): float(value) for name, value in samples}

    def metric(self, name, **labels):
        """The sum of a metric's samples that have these labels."""
        wanted = [f'{key}="{value}"' for key, value in labels.items()]
        values = [value for sample, value in self.metrics().items()
                  if sample.partition("{")[0] == name and all(label in sample for label in wanted)]
        assert values, f"{self} has no metric {name} {labels}"
        return sum(values)

    def log(self):
        path = self.directory / "daemon.log"
        return path.read_text(errors="replace") if path.exists() else ""

    def access_log(self):
        lines = self.access_log_path.read_text().split("\n")[:-1]
        return [LogLine(*line.split()) for line in lines]

    def logged(self, url, count=1):
        """Waits for `count` access log lines about a URL, and returns all that there are."""
        def enough():
            lines = [line for line in self.access_log() if line.url == url]
            return len(lines) >= count and lines
        return wait_until(enough, f"{count} lines about {url} in the access log of {self}")

    def holds(self, url, headers=None):
        """Whether the node can serve all of a URL from its own memory or disk."""
        try:
            response = self.get(url, {**(headers or {}), "Cache-Control": "only-if-cached"})
        except BrokenTransfer:
            return False
        # Another detail means that it joined a fetch, which has yet to store the last slice.
        return response.status != 504 and response.detail in ("memory", "disk")

    def wait_holds(self, url, headers=None):
        wait_until(lambda: self.holds(url, headers), f"{self} to hold {url}")

    def __repr__(self):
        return f"<{self.role} in {self.directory}>"
