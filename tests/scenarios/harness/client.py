"""An HTTP client that hides nothing: one connection, no retries, no redirects."""

import re
import socket

from .wait import PATIENCE
from .wire import BrokenTransfer, Headers, read_body, read_head, request_head


class Response:
    """A head, and a body that is read on demand: by `body`, `take` or `pieces`."""

    def __init__(self, reader, method):
        first_line, self.headers = read_head(reader)
        self.version, status, self.reason = first_line.split(" ", 2)
        self.status = int(status)
        self.interim = []
        self._received = bytearray()
        bodiless = (method == "HEAD" or self.status in (204, 304) or self.status < 200
                    or (method == "CONNECT" and self.status < 300))
        self.pieces = iter(()) if bodiless else read_body(reader, self.headers, until_close=True)

    def take(self, size=None):
        """Reads on until `size` bytes have come, or all. Returns the body up to there."""
        try:
            while size is None or len(self._received) < size:
                piece = next(self.pieces, None)
                if piece is None:
                    break
                self._received += piece
        except BrokenTransfer as error:
            error.received = bytes(self._received)
            raise
        return bytes(self._received[:size])

    @property
    def body(self):
        return self.take()

    @property
    def text(self):
        return self.body.decode(errors="replace")

    @property
    def details(self):
        """The detail of each Cache-Status member, from the origin's side to the client's."""
        members = self.headers.members("Cache-Status")
        found = (re.search(r';\s*detail="?([\w-]+)', member) for member in members)
        return [match and match[1] for match in found]

    @property
    def detail(self):
        """Where the node that answered got the response."""
        return self.details[-1] if self.details else None

    def __repr__(self):
        return f"<{self.status} {self.headers} {bytes(self._received[:200])!r}>"


class Client:
    def __init__(self, address, source=None, timeout=PATIENCE, receive_buffer=None):
        self.socket = socket.socket(address.family)
        self.socket.settimeout(timeout)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        if source:
            self.socket.bind((source, 0))
        self.reader = self.socket.makefile("rb")
        try:
            self.socket.connect(address)
        except OSError:
            self.close()
            raise

    def send(self, data):
        self.socket.sendall(data)

    def receive(self, method="GET", skip_interim=True):
        """The next response's head. The one before must have been read to its end."""
        interim = []
        while True:
            response = Response(self.reader, method)
            if not skip_interim or response.status >= 200 or response.status == 101:
                response.interim = interim
                return response
            interim.append(response)

    def open(self, url, headers=None, method="GET", body=None, version="HTTP/1.1"):
        """Sends a request, and returns once the response's head is in."""
        if body is not None:
            headers = Headers(headers).over({"Content-Length": len(body)})
        self.send(request_head(method, url, headers, version) + bytes(body or b""))
        return self.receive(method)

    def request(self, method, url, headers=None, **options):
        """Returns a whole response, or raises BrokenTransfer."""
        response = self.open(url, headers, method, **options)
        response.take()
        return response

    def get(self, url, headers=None, **options):
        return self.request("GET", url, headers, **options)

    def pipeline(self, urls, headers=None):
        """Sends GETs in one write, and yields the whole responses."""
        self.send(b"".join(request_head("GET", url, headers) for url in urls))

        def whole():
            response = self.receive()
            response.take()
            return response
        return (whole() for _ in urls)

    def read_to_close(self):
        """Waits for the peer to close, and returns whatever came first."""
        try:
            return self.reader.read()
        except ConnectionResetError:
            return b""

    def close(self):
        self.reader.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Proxy:
    """One-off requests to whatever listens at `self.http`."""

    def connect(self, **options):
        return Client(self.http, **options)

    def request(self, method, url, headers=None, **options):
        with self.connect() as client:
            return client.request(method, url, headers, **options)

    def get(self, url, headers=None, **options):
        return self.request("GET", url, headers, **options)

    def fetch(self, resource, headers=None):
        """GETs an origin's resource, and checks that all of it came."""
        response = self.get(resource.url, headers)
        assert response.status == 200, response
        assert response.body == resource.body, response
        return response
