"""Two network namespaces with a link between them that delays packets, and can be cut."""

import fcntl
import os
import queue
import select
import struct
import threading
import time

from .namespaces import Namespace

_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x1, 0x1000


class FarLink:
    """`ends` are the namespaces, and `HOSTS` their addresses. `stack` closes the link."""

    HOSTS = ("10.9.0.1", "10.9.0.2")

    def __init__(self, stack, round_trip):
        self.passing = True  # otherwise packets are lost
        self.ends = [Namespace(stack) for _ in self.HOSTS]
        self._delay = round_trip / 2
        self._closing = False
        devices = [self._open(stack, end, host) for end, host in zip(self.ends, self.HOSTS)]
        self._threads = []
        for source, sink in devices, reversed(devices):
            in_flight = queue.SimpleQueue()
            self._threads += [threading.Thread(target=self._admit, args=(source, in_flight)),
                              threading.Thread(target=self._deliver, args=(in_flight, sink))]
        for thread in self._threads:
            thread.start()
        stack.callback(self._close)

    @staticmethod
    def _open(stack, end, host):
        with end.entered():
            device = os.open("/dev/net/tun", os.O_RDWR)
            stack.callback(os.close, device)
            fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", b"far", _IFF_TUN | _IFF_NO_PI))
        end.ip(f"address add {host}/24 dev far", "link set far txqueuelen 10000 up")
        return device

    def _admit(self, device, in_flight):
        while not self._closing:
            if select.select([device], [], [], 0.1)[0]:
                packet = os.read(device, 65536)
                if self.passing:
                    in_flight.put((time.monotonic() + self._delay, packet))
        in_flight.put(None)

    @staticmethod
    def _deliver(in_flight, device):
        for due, packet in iter(in_flight.get, None):
            if (left := due - time.monotonic()) > 0:
                time.sleep(left)
            os.write(device, packet)

    def _close(self):
        self._closing = True
        for thread in self._threads:
            thread.join()
