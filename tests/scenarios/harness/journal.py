"""Knowing when a child has heard of what the parent stored."""

import contextlib
import time

from .origin import Origin
from .wait import wait_until


def catch_up(parent, children):
    """Waits until each child can read as blocks all that the parent has fetched so far.

    Asking a child for an object would warm it. But the journal is in order, so a child that reads
    a newer marker as blocks knows of everything before it. A marker asked for too early is spent,
    and the next one is given longer.
    """
    with contextlib.closing(Origin()) as origin:
        for child in children:
            wait_until(_marker_probe(origin, parent, child), f"{child} to read blocks")


def _marker_probe(origin, parent, child):
    head_start = 0.01

    def probe():
        nonlocal head_start
        marker = origin.object(100)
        parent.fetch(marker)
        time.sleep(head_start)
        head_start = min(head_start * 2, 0.5)
        return child.fetch(marker).detail == "iscsi"
    return probe
