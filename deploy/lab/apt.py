"""The real apt-get, with its default settings, in a root of its own."""

import os
import secrets
import subprocess
import tempfile
import time
from pathlib import Path

from . import client, content
from .control import Failure
from .layout import Address
from .origin import PACKAGES


class Apt:
    """Each has the packages under URLs that no cache has seen."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(dir="/dev/shm")
        self._root = root = Path(self._folder.name)
        self._names = (PACKAGES / "names").read_text().split()
        for folder in ("etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists/partial",
                       "var/cache/apt/archives/partial", "downloads"):
            (root / folder).mkdir(parents=True)
        (root / "status").touch()
        (root / "etc/apt/sources.list").write_text(
            f"deb [trusted=yes] {content.ORIGIN}/debs/{secrets.token_hex(8)} ./\n")
        (root / "apt.conf").write_text(f"""
            Dir "{root}/";
            Dir::State::status "{root}/status";
            APT::Sandbox::User "root";
            Debug::Acquire::http "true";
        """)
        self._get("update", "--error-on=any")

    def download(self, proxy: Address) -> tuple[float, list[str]]:
        """Returns apt-get's time from start to exit, in ms, and the tier of each response."""
        began = time.monotonic()
        log = self._get("-o", "Acquire::http::Proxy=http://%s:%d" % proxy, "download", *self._names)
        ms = (time.monotonic() - began) * 1000
        for name in self._names:
            [file] = (self._root / "downloads").glob(f"{name}_*.deb")
            if file.read_bytes() != (PACKAGES / f"{name}.deb").read_bytes():
                raise Failure(f"{file.name}: wrong bytes")
            file.unlink()
        return ms, [client.tier_of(head) for head in log.split("HTTP/1.1 200 ")[1:]]

    def _get(self, *arguments: str) -> str:
        with tempfile.TemporaryFile("w+", dir=self._root) as log:
            status = subprocess.call(["apt-get", "-qq", *arguments], cwd=self._root / "downloads",
                                     env={**os.environ, "APT_CONFIG": f"{self._root}/apt.conf"},
                                     stdout=log, stderr=log)
            log.seek(0)
            text = log.read()
        if status:
            errors = [line for line in text.splitlines() if line.startswith("E: ")]
            raise Failure("\n".join([f"apt-get ended with status {status}", *errors[:5]]))
        return text
