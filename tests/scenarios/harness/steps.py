"""What an origin's handler may yield besides bytes."""

import threading

from .wait import wait_until

CLOSE = object()  # ends the connection in good order
RESET = object()  # ends it with a TCP reset


class Barrier:
    """Holds every response that reaches it until it is released, or the origin stops."""

    def __init__(self):
        self._arrivals = []
        self._released = threading.Event()

    @property
    def arrivals(self):
        return len(self._arrivals)

    def hold(self):
        self._arrivals.append(threading.get_ident())
        self._released.wait()

    def wait_for(self, arrivals=1):
        wait_until(lambda: self.arrivals >= arrivals, f"{arrivals} to reach the barrier")

    def release(self):
        self._released.set()
