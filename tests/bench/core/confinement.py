"""Giving a server one core, and a fixed amount of memory."""

import contextlib
import os
import tempfile
from pathlib import Path

from harness import processes, wait_until


@contextlib.contextmanager
def pinned(core):
    """Pins this thread, and for good whatever it starts meanwhile."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def _memory_groups():
    """Where a control group may be made, and the name of its limit, in either version."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers == "memory":
            return f"/sys/fs/cgroup/memory{path}", "memory.limit_in_bytes"
    return "/sys/fs/cgroup", "memory.max"


@contextlib.contextmanager
def memory_cap(size):
    """Gives a function that puts processes under the cap, which counts their page cache too."""
    home, limit = _memory_groups()
    group = Path(tempfile.mkdtemp(prefix="spirula-bench-", dir=home))

    def confine(roots):
        for process in {process for root in roots for process in processes.family(root)}:
            (group / "cgroup.procs").write_text(str(process.pid))
    try:
        (group / limit).write_text(str(size))
        yield confine
    finally:
        wait_until(lambda: not (group / "cgroup.procs").read_text(), f"{group} to empty")
        group.rmdir()
