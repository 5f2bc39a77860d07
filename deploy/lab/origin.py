"""The origin server, and beside it a bare TCP echo that shows the WAN's true round trip."""

import http.server
import socket
import socketserver
import threading
import time
import urllib.parse
from collections.abc import Iterable
from pathlib import Path

from . import content
from .layout import ECHO_PORT, HOSTS, TUNNEL_PORT

REPOSITORIES = Path("/srv")


class _Origin(http.server.ThreadingHTTPServer):
    request_queue_size = 256


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        name = urllib.parse.unquote(self.path).rpartition("/")[2]
        folder = self.path.split("/")[1]
        if folder == "objects" and name.isdigit():
            self._send(int(name), content.pieces(content.ORIGIN + self.path))
        elif folder in ("debs", "build-essential") and (REPOSITORIES / folder / name).is_file():
            body = (REPOSITORIES / folder / name).read_bytes()
            self._send(len(body), [body])
        else:
            self._send(0, [], status=404)

    def _send(self, size: int, pieces: Iterable[bytes], status: int = 200) -> None:
        self.send_response(status)
        self.send_header("Content-Length", str(size))
        self.send_header("Content-Type", "application/octet-stream")
        self.send_header("Cache-Control", "max-age=86400")
        self.send_header("ETag", f'"{size}"')
        self.end_headers()
        for piece in pieces:
            self.wfile.write(piece)

    def log_message(self, format: str, *args: object) -> None:
        pass


class _Echo(socketserver.BaseRequestHandler):
    def handle(self) -> None:
        while byte := self.request.recv(1):
            self.request.sendall(byte)


def start() -> None:
    origins = [_Origin(("", port), _Handler) for port in (80, TUNNEL_PORT)]
    for server in *origins, socketserver.ThreadingTCPServer(("", ECHO_PORT), _Echo):
        threading.Thread(target=server.serve_forever, daemon=True).start()


def time_echoes(count: int) -> list[float]:
    """In milliseconds."""
    times = []
    with socket.create_connection((HOSTS["origin"], ECHO_PORT), 10) as connection:
        for _ in range(count):
            began = time.monotonic()
            connection.sendall(b".")
            connection.recv(1)
            times.append((time.monotonic() - began) * 1000)
    return times
