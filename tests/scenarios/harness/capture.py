"""What really crossed the wire: tcpdump records one loopback port, and tshark dissects it."""

import socket

from .programs import run, spawn
from .wait import PATIENCE, wait_until


class Capture:
    """Records a portal's traffic for the length of a `with` statement."""

    def __init__(self, portal, path):
        self.portal = portal
        self.path = path

    def __enter__(self):
        log = self.path.with_suffix(".log")
        self._tcpdump = spawn(
            "tcpdump", "-i", "lo", "-n", "-U", "--immediate-mode", "-B", 65536, "-Z", "root",
            "-w", self.path, f"host {self.portal.host} and port {self.portal.port}", log=log)
        try:
            self._mark(b"capture begins")
        except AssertionError as error:
            self._stop()
            raise AssertionError(log.read_text()) from error
        return self

    def __exit__(self, *_):
        try:
            self._mark(b"capture ends")
        finally:
            self._stop()

    def _stop(self):
        self._tcpdump.terminate()
        self._tcpdump.wait(PATIENCE)

    def _mark(self, marker):
        """Once a datagram to the portal's port is in the file, so is all that came before."""
        def is_recorded():
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                sender.sendto(marker, self.portal)
            return self.path.exists() and marker in self.path.read_bytes()
        wait_until(is_recorded, f"tcpdump to record {marker}")


class IscsiCapture(Capture):
    def events(self):
        """What initiators did, in order: "connect", "login" or "read"."""
        port = self.portal.port
        rows = run("tshark", "-n", "-r", self.path, "-o", f"iscsi.target_ports:{port}",
                   "-d", f"tcp.port=={port},iscsi", "-Y", f"tcp.dstport == {port}", "-T", "fields",
                   "-e", "tcp.flags.syn", "-e", "iscsi.opcode", "-e", "scsi_sbc.opcode").stdout
        events = []
        for row in rows.splitlines():
            syn, pdus, commands = (field.split(",") for field in row.split("\t"))
            events += ["connect" for flag in syn if flag in ("1", "True")]
            events += ["login" for pdu in pdus if pdu == "0x03"]
            events += ["read" for code in commands if code and int(code, 0) in _READS]
        return events


_READS = {0x08, 0x28, 0xA8, 0x88}  # READ(6), (10), (12) and (16)
