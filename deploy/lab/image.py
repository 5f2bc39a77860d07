"""Builds the testbed's image, on the host."""

import os
import platform
import shutil
import subprocess
import tempfile
from pathlib import Path

from .control import Failure

LAB = Path(__file__).resolve().parent
ROOT = LAB.parent.parent
WORK = ROOT / "build-testbed"
BASE = "spirula-base:12"
PROGRAMS = ("spirula", "spirula-child", "spirula-parent", "testbed-wire")


def call(*command: str | Path) -> None:
    subprocess.run(command, check=True)


def succeeds(*command: str, timeout: float | None = None) -> bool:
    try:
        return subprocess.run(command, capture_output=True, timeout=timeout).returncode == 0
    except (FileNotFoundError, subprocess.TimeoutExpired):
        return False


def provide_base(bootstrap: bool = False) -> None:
    if bootstrap or not succeeds("docker", "image", "inspect", BASE):
        if not bootstrap and succeeds("docker", "pull", "debian:12", timeout=60):
            call("docker", "tag", "debian:12", BASE)
        else:
            _bootstrap_base()


def build(bootstrap: bool) -> None:
    provide_base(bootstrap)
    programs = _compile()
    with tempfile.TemporaryDirectory() as context:
        shutil.copy(LAB / "Dockerfile", context)
        (Path(context) / "bin").mkdir()
        for program in PROGRAMS:
            shutil.copy(programs / program, Path(context) / "bin")
        print("Building the image", flush=True)
        call("docker", "build", "--quiet", "--network", "host", "--tag", "spirula-testbed", context)


def _debian_mirror() -> str:
    listing = subprocess.run(
        ["apt-get", "indextargets", "--no-release-info", "--format", "$(RELEASE) $(REPO_URI)"],
        capture_output=True, text=True, check=True).stdout
    for line in listing.splitlines():
        release, _, mirror = line.partition(" ")
        if release == "bookworm":
            return mirror
    raise Failure(f"apt has no source for Debian 12; tag a Debian 12 image as {BASE}")


def _bootstrap_base() -> None:
    print("Making a Debian 12 base image with debootstrap", flush=True)
    call(ROOT / "deploy/install-packages", "bootstrap")
    script = """
        set -euo pipefail
        root=$(mktemp -d /var/tmp/spirula-base.XXXXXX)
        trap 'rm -rf --one-file-system "$root"' EXIT
        chmod 755 "$root"
        debootstrap --variant=minbase bookworm "$root" "$1" >/dev/null
        rm "$root"/var/cache/apt/archives/*.deb
        tar -C "$root" -c . | docker import - "$2"
    """
    call(*(["sudo"] if os.geteuid() else []), "bash", "-c", script, "-", _debian_mirror(), BASE)


def _compile() -> Path:
    """Returns the folder of the programs. Either way, only what has changed is compiled."""
    system = platform.freedesktop_os_release()
    if (system["ID"], system.get("VERSION_ID")) == ("debian", "12"):
        call(ROOT / "deploy/install-packages", "build")
        call(ROOT / "deploy/build", ROOT / "build", "-DSPIRULA_SANITIZE=", "-DSPIRULA_TOOLS=ON")
        return ROOT / "build/bin"
    call("docker", "build", "--network", "host", "--tag", "spirula-builder",
         "--file", LAB / "builder.Dockerfile", ROOT / "deploy")
    call("docker", "run", "--rm", "--network", "none", "--user", f"{os.getuid()}:{os.getgid()}",
         "--volume", f"{ROOT}:/src", "spirula-builder", "/src/deploy/build", f"/src/{WORK.name}",
         "-DSPIRULA_TOOLS=ON")
    return WORK / "bin"
