"""The quick, slow and interop tiers: which one a scenario is in, and what it may run there."""

import contextlib
import os
from pathlib import Path

# Each set comes with the tier's group in deploy/install-packages, or with the tier's build.
_QUICK = {"spirula", "spirula-child", "spirula-parent", "tgtd", "tgtadm", "cc", "curl", "openssl"}
_PROGRAMS = {
    "quick": _QUICK,
    "slow": _QUICK | {"balance.py", "read-ahead-traces", "cmake", "git", "tar", "ip", "ss", "tc",
                      "losetup", "mount", "umount", "nsenter", "unshare"},
    "interop": None,  # any
}
TIERS = set(_PROGRAMS)
_running = None  # the tier of the scenario under way; benchmarks use the harness outside any


def tier_of(item):
    return next((tier for tier in ("interop", "slow") if item.get_closest_marker(tier)), "quick")


def selected():
    """The tiers that SPIRULA_TIERS names, or else all of them."""
    return set(os.environ.get("SPIRULA_TIERS", "").replace(",", " ").split()) or TIERS


def spread(items):
    """Spreads the long scenarios over the first half of the run. pytest-xdist deals out batches of
    neighbours, so one worker could otherwise hold many of them while the others have finished."""
    quick = [item for item in items if tier_of(item) == "quick"]
    long = [item for item in items if tier_of(item) != "quick"]
    places = {item: index / len(quick) for index, item in enumerate(quick)}
    places.update({item: index / len(long) / 2 for index, item in enumerate(long)})
    return sorted(items, key=places.get)


@contextlib.contextmanager
def running(item):
    global _running
    _running = tier_of(item)
    try:
        yield
    finally:
        _running = None


def check_allowed(program):
    """Fails even where the program is installed, since a newcomer's machine would lack it."""
    allowed, name = _PROGRAMS.get(_running), Path(program).name
    assert allowed is None or name in allowed, (
        f"the {_running} tier does not provide {name}: mark the test for a tier that does, "
        "or see harness/tiers.py")
