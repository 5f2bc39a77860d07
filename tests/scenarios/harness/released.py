"""The daemons of the last release, built from the project's own history."""

import fcntl
import os
import shutil
from pathlib import Path

import pytest

from .programs import ROOT, run

COMMIT = "50c738f"
# As settings, these leave out what the harness sets and the release does not know.
NEWER_OPTIONS = {"stall_timeout": None}


def released_build(folder=ROOT / "build/released"):
    """The build folder. SPIRULA_RELEASED_BUILD may name one that exists."""
    if "SPIRULA_RELEASED_BUILD" in os.environ:
        return Path(os.environ["SPIRULA_RELEASED_BUILD"]).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    source = folder / COMMIT
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # pytest's other workers may want it too
        if not (source / "built").exists():
            _unpack(source)
            # Unoptimised, which compiles in a third of the time.
            run("cmake", "-S", source, "-B", source / "build", "-G", "Ninja",
                "-DCMAKE_BUILD_TYPE=None")
            run("cmake", "--build", source / "build", "--target", "spirula-child", "spirula-parent",
                timeout=1200)
            (source / "built").touch()
    return source / "build"


def _unpack(source):
    if not shutil.which("git") or run("git", "-C", ROOT, "cat-file", "-e", f"{COMMIT}^{{commit}}",
                                      check=False).returncode:
        pytest.skip(f"the released commit, {COMMIT}, is not in this clone: fetch the whole "
                    "history, or name a build of it in SPIRULA_RELEASED_BUILD")
    shutil.rmtree(source, ignore_errors=True)
    source.mkdir()
    archive = source / "source.tar"
    run("git", "-C", ROOT, "archive", "--output", archive, COMMIT)
    run("tar", "-xf", archive, "-C", source)
    archive.unlink()
