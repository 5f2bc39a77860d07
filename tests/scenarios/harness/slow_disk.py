"""A disk that is slow or stands still, by way of a library preloaded into the daemon."""

import contextlib
import fcntl
import os
from unittest import mock

from .programs import ROOT, run


class SlowDisk:
    def __init__(self, folder, bytes_per_second=0):
        self._gate, library = folder / "disk-gate", folder / "slow_disk.so"
        self._gate.touch()
        run("cc", "-shared", "-fPIC", "-o", library, ROOT / "tests/bench/slow_disk.c")
        self._environment = {
            "LD_PRELOAD": str(library),
            "SLOW_DISK_GATE": str(self._gate),
            "SLOW_DISK_RATE": str(bytes_per_second),
            "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0",
        }

    def fitted(self):
        """Daemons that start in this context get the disk."""
        return mock.patch.dict(os.environ, self._environment)

    @contextlib.contextmanager
    def stalled(self):
        with self._gate.open() as gate:
            fcntl.flock(gate, fcntl.LOCK_EX)
            yield
