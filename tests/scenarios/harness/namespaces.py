"""A LAN of network namespaces, with no link to the machine's own."""

import contextlib
import ctypes
import os

from .programs import run

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result):
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _current():
    return open("/proc/thread-self/ns/net", "rb")


class Namespace:
    """It has no name, so it goes with its last process and its handle, which `stack` closes."""

    def __init__(self, stack):
        with _current() as home:
            _check(_libc.unshare(_CLONE_NEWNET))
            self._handle = stack.enter_context(_current())
            _check(_libc.setns(home.fileno(), _CLONE_NEWNET))
        self.path = f"/proc/{os.getpid()}/fd/{self._handle.fileno()}"
        self.ip("link set lo up")

    @contextlib.contextmanager
    def entered(self):
        """The sockets and processes that this thread makes meanwhile belong to the namespace."""
        with _current() as home:
            _check(_libc.setns(self._handle.fileno(), _CLONE_NEWNET))
            try:
                yield
            finally:
                _check(_libc.setns(home.fileno(), _CLONE_NEWNET))

    def ip(self, *commands):
        with self.entered():
            run("ip", "-batch", "-", input="\n".join(commands) + "\n")


def make_lan(stack, hosts):
    """A namespace for each of these addresses of one /24, joined by a bridge."""
    switch = Namespace(stack)
    switch.ip("link add name lan type bridge mcast_snooping 0", "link set lan up")
    namespaces = [Namespace(stack) for _ in hosts]
    for index, (namespace, host) in enumerate(zip(namespaces, hosts)):
        switch.ip(f"link add name port{index} type veth peer name eth0 netns {namespace.path}",
                  f"link set port{index} master lan up")
        namespace.ip(f"address add {host}/24 dev eth0", "link set eth0 up",
                     "route add 224.0.0.0/4 dev eth0")
    return namespaces
