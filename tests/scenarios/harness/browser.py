"""Headless Chromium with one tab, driven over its DevTools pipe. It can reach only loopback."""

import base64
import itertools
import json
import socket

import psutil

from . import processes
from .programs import environment, program, spawn
from .wait import PATIENCE, wait_until


class Browser:
    def __init__(self, folder):
        self.events = []
        self._numbers = itertools.count(1)
        self._received = b""
        self._tab = {}
        self._pipe, theirs = socket.socketpair()
        self._pipe.settimeout(2 * PATIENCE)
        with theirs:
            # Chromium reads commands from descriptor 3, and answers on 4.
            self._popen = spawn(
                "bash", "-c", f'exec "$@" 3<&{theirs.fileno()} 4>&3', "-", program("chromium"),
                "--headless", "--no-sandbox", "--disable-gpu", "--remote-debugging-pipe",
                f"--user-data-dir={folder}/profile", "--no-first-run", "--no-proxy-server",
                "--disable-background-networking", "--disable-component-update", "--disable-sync",
                "--hide-scrollbars",
                "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*", "about:blank",
                log=folder / "chromium.log", env=environment(HOME=str(folder)),
                pass_fds=[theirs.fileno()])

    def _next_message(self):
        while b"\0" not in self._received:
            more = self._pipe.recv(1 << 20)
            assert more, "Chromium has ended; see chromium.log"
            self._received += more
        message, _, self._received = self._received.partition(b"\0")
        return json.loads(message)

    def call(self, method, **params):
        command = {"id": next(self._numbers), "method": method, "params": params, **self._tab}
        self._pipe.sendall(json.dumps(command).encode() + b"\0")
        while (message := self._next_message()).get("id") != command["id"]:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def open(self, url, width=1280, dark=False):
        if not self._tab:
            target = self.call("Target.createTarget", url="about:blank")
            self._tab = self.call("Target.attachToTarget", flatten=True, **target)
            self.call("Log.enable")
            self.call("Runtime.enable")
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=800,
                  deviceScaleFactor=1, mobile=False)
        self.call("Emulation.setEmulatedMedia", features=[
            {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}])
        self._go_to("about:blank")  # or the last page, still polling, would add complaints
        self.events.clear()
        self._go_to(url)

    def _go_to(self, url):
        self.call("Page.navigate", url=url)
        wait_until(lambda: self.evaluate("document.readyState") == "complete"
                   and self.evaluate("location.href") == url, f"{url} to load")

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        """What is visible of each element that matches."""
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})]"
                             ".filter(node => node.checkVisibility()).map(node => node.innerText)")

    def complaints(self):
        """The page's exceptions, failed loads and breaches of its security policy."""
        return [event["params"] for event in self.events
                if event["method"] in ("Runtime.exceptionThrown", "Log.entryAdded")]

    def screenshot(self, path):
        page = self.call("Page.getLayoutMetrics")["cssContentSize"]
        shot = self.call("Page.captureScreenshot", captureBeyondViewport=True,
                         clip={**page, "scale": 1})
        path.write_bytes(base64.b64decode(shot["data"]))

    def close(self):
        for process in processes.family(psutil.Process(self._popen.pid)):
            processes.kill(process)
        self._popen.wait()
        self._pipe.close()
