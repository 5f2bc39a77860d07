"""The real apt-get, with its default settings, in a root of its own."""

import os
import secrets
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from . import client, content
from .control import Failure
from .layout import Address
from .origin import REPOSITORIES


@dataclass(frozen=True)
class Repository:
    """A folder of packages in the image. With no `goal` to install, all are asked for by name."""

    name: str
    goal: str | None = None

    @property
    def folder(self) -> Path:
        return REPOSITORIES / self.name

    def size(self) -> int:
        return sum(file.stat().st_size for file in self.folder.glob("*.deb"))


SMALL_PACKAGES = Repository("debs")
BUILD_ESSENTIAL = Repository("build-essential", goal="build-essential")


class Apt:
    """Each has the packages under URLs that no cache has seen."""

    def __init__(self, repository: Repository = SMALL_PACKAGES) -> None:
        self._repository = repository
        self._folder = tempfile.TemporaryDirectory(dir="/dev/shm")
        self._root = root = Path(self._folder.name)
        self._names = (repository.folder / "names").read_text().split()
        for folder in ("etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists/partial",
                       "var/cache/apt", "downloads/partial"):
            (root / folder).mkdir(parents=True)
        (root / "status").touch()
        if repository.goal:
            shutil.copy(repository.folder / "status", root)
        (root / "etc/apt/sources.list").write_text(
            f"deb [trusted=yes] {content.ORIGIN}/{repository.name}/{secrets.token_hex(8)} ./\n")
        (root / "apt.conf").write_text(f"""
            Dir "{root}/";
            Dir::State::status "{root}/status";
            Dir::Cache::archives "{root}/downloads";
            APT::Install-Recommends "false";
            APT::Sandbox::User "root";
            Debug::Acquire::http "true";
        """)
        self._get("update", "--error-on=any")

    def download(self, proxy: Address) -> tuple[float, list[str]]:
        """Returns apt-get's time from start to exit, in ms, and the tier of each response."""
        goal = self._repository.goal
        order = ["install", "--download-only", goal] if goal else ["download", *self._names]
        began = time.monotonic()
        log = self._get("-o", "Acquire::http::Proxy=http://%s:%d" % proxy, *order)
        ms = (time.monotonic() - began) * 1000
        for name in self._names:
            [file] = (self._root / "downloads").glob(f"{name}_*.deb")
            if file.read_bytes() != (self._repository.folder / f"{name}.deb").read_bytes():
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
