"""Finding and running the programs under test, and the tools around them."""

import os
import shutil
import subprocess
from pathlib import Path

from . import tiers

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("SPIRULA_BUILD", ROOT / "build")).resolve()
# By default ThreadSanitizer takes any two uses of sockets to be ordered, which hides most races.
_SANITIZER_OPTIONS = {"UBSAN_OPTIONS": "print_stacktrace=1", "TSAN_OPTIONS": "io_sync=0"}
# Parsing this bundle is most of a daemon's start. OpenSSL finds the same authorities in its folder.
_NO_BUNDLE = {"SSL_CERT_FILE": os.devnull}


def program(name):
    tiers.check_allowed(name)
    path = shutil.which(name, path=f"{BUILD}/bin:{os.environ['PATH']}:/usr/sbin:/sbin")
    assert path, f"{name} is neither in {BUILD}/bin nor installed; tests/run sets everything up"
    return path


def environment(**extra):
    """Ours, without any proxy setting that would lead a tool away from loopback."""
    kept = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}
    return {**_SANITIZER_OPTIONS, **kept, "LC_ALL": "C", **extra}


def _environment_of(name):
    return environment(**_NO_BUNDLE) if str(name).startswith("spirula") else environment()


def is_sanitized():
    return "SPIRULA_SANITIZE:STRING=\n" not in (BUILD / "CMakeCache.txt").read_text()


def run(name, *arguments, check=True, timeout=120, env=None, **options):
    result = subprocess.run(
        [program(name), *map(str, arguments)], capture_output=True, text=True, errors="replace",
        timeout=timeout, env=env or _environment_of(name), **options)
    assert not check or result.returncode == 0, (
        f"{result.args} exited with {result.returncode}:\n{result.stdout}{result.stderr}")
    return result


def spirula(*arguments, **options):
    return run("spirula", *arguments, **options)


def spawn(name, *arguments, log, env=None, **options):
    """Starts a program with its output appended to the file `log`."""
    with open(log, "ab") as output:
        return subprocess.Popen(
            [program(name), *map(str, arguments)], stdin=subprocess.DEVNULL, stdout=output,
            stderr=output, env=env or _environment_of(name), **options)
