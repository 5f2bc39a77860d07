"""The main program of every host but the WAN: sets its routes, and runs its daemons."""

import contextlib
import ipaddress
import json
import os
import shutil
import signal
import socket
import subprocess
import urllib.request
from collections import Counter
from pathlib import Path

from . import configs, content, origin
from .control import Failure, run, serve, wait_until
from .layout import HOSTS, NODES, ROUTES, SITE_OF, SITES, SQUID_BEST, USERS, Route


class Daemon:
    def __init__(self, route: Route, node: str) -> None:
        self.route = route
        self.node = node
        self.folder = Path("/var/lab") / route.name
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        self.folder.mkdir(exist_ok=True)
        config = self.folder / "config"
        if self.route.is_squid:
            shutil.chown(self.folder, "proxy")
            config.write_text(configs.squid(self.route, self.node, self.folder))
            command = ["squid", "-N", "-n", self.route.name.replace("_", ""), "-f"]
        else:
            role = "parent" if self.node == "parent" else "child"
            if role == "child":
                wait_until(configs.secret_file(self.route).exists, "the parent's secret")
            config.write_text(configs.spirula(self.route, self.node, self.folder))
            command = [f"spirula-{role}", "--config"]
        self.process = subprocess.Popen([*command, str(config)], start_new_session=True)

    def erase(self) -> None:
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                # Squid would linger for its clients. Spirula's parent must stop its tgtd.
                os.kill(self.process.pid, signal.SIGKILL if self.route.is_squid else signal.SIGTERM)
            self.process.wait()
            self.process = None
            shutil.rmtree(self.folder)

    def is_ready(self) -> bool:
        if self.process and self.process.poll() is not None:
            raise Failure(f"{self.route.title} has ended on {self.node}; see the container's log")
        if not self.route.is_squid:
            url = f"http://127.0.0.1:{self.route.admin_port}/status"
            with urllib.request.urlopen(url, timeout=10) as reply:
                return bool(json.load(reply)["ready"])
        if self.route == SQUID_BEST and self.node != "parent":
            return self._has_standby_pool()
        return bool(run(f"ss -Htln sport {self.route.http_port}"))

    def _has_standby_pool(self) -> bool:
        parent = "%s:%d" % self.route.proxy("parent")
        connections = run(f"ss -Htn state established dst {parent}").count("\n")
        if not connections:
            # Squid fills the pool only once it has forwarded a request.
            request = urllib.request.Request(content.new_url(1))
            request.set_proxy("%s:%d" % self.route.proxy(self.node), "http")
            urllib.request.urlopen(request, timeout=10).read()
        return connections >= configs.STANDBY


class Agent:
    def __init__(self, host: str) -> None:
        self._host = host
        self._daemons = {route.name: Daemon(route, node) for route in ROUTES.values()
                         for node in NODES if route.host(node) == host}
        run(f"ip route replace local {USERS} dev lo" if host == "client" else
            f"ip route replace {USERS} via {HOSTS['client']}")
        self.route_over_wan(None)
        if host == "origin":
            origin.start()
        for daemon in self._daemons.values():
            if daemon.route.is_squid and daemon.node != "parent":
                # Squid would take a parent that starts after it for dead.
                parent = daemon.route.proxy("parent")
                wait_until(lambda: socket.create_connection(parent, 5), "Squid's parent")
            daemon.start()

    def route_over_wan(self, congestion_control: str | None) -> None:
        if self._host == "client":
            return
        option = f"congctl {congestion_control}" if congestion_control else ""
        for site in SITES.values():
            if ipaddress.ip_address(HOSTS[self._host]) not in ipaddress.ip_network(site):
                run(f"ip route replace {site} via {HOSTS['wan']} {option}")

    def congestion_controls(self, route: str) -> dict[str, int]:
        """How many of this host's connections across the WAN use each algorithm."""
        here = SITE_OF[self._daemons[route].node]
        elsewhere = " or ".join(f"dst {network}" for site, network in SITES.items() if site != here)
        known = Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split()
        words = run(f"ss -Htin state established ( {elsewhere} )").split()
        return dict(Counter(word for word in words if word in known))

    def stop(self, route: str) -> None:
        self._daemons[route].erase()

    def await_ready(self, route: str) -> None:
        """Starts the daemon if it was stopped."""
        if not self._daemons[route].process:
            self._daemons[route].start()
        wait_until(self._daemons[route].is_ready, f"{route} on {self._host}")

    def restart_empty(self, route: str) -> None:
        self.stop(route)
        self.await_ready(route)

    def round_trips(self, count: int) -> list[float]:
        return origin.time_echoes(count)


if __name__ == "__main__":
    serve(Agent(socket.gethostname()))
