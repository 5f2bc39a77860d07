"""Addresses on loopback that parallel tests do not share."""

import itertools
import os
import socket
from typing import NamedTuple

_hosts = itertools.count()
_given = set()


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text):
        host, _, port = text.rpartition(":")
        return cls(host.strip("[]"), int(port))

    @property
    def family(self):
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    def __str__(self):
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def own_host():
    """An address in 127.0.0.0/8 that is this caller's alone."""
    high, low = divmod(next(_hosts), 254)
    return f"127.{1 + os.getpid() % 254}.{high % 256}.{1 + low}"


def free_address(host=None):
    """An address that nothing listens on, and that no other call returns."""
    host = host or own_host()
    while True:
        with socket.socket(Address(host, 0).family) as probe:
            probe.bind((host, 0))
            address = Address(host, probe.getsockname()[1])
        if address not in _given:
            _given.add(address)
            return address


def is_listening(address):
    with socket.socket(address.family) as probe:
        probe.settimeout(1)
        return probe.connect_ex(address) == 0
