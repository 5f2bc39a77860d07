"""Waiting on a condition."""

import time

PATIENCE = 30  # seconds; only a failing test ever waits this long


def wait_until(condition, what, timeout=PATIENCE):
    """Returns the first true value of condition(), or fails, naming `what` it waited for."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value
