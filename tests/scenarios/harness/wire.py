"""HTTP/1.1 on the wire, for the origin and the client alike. Nothing is checked on the way out,
so that tests can send what they please."""

import re
from http.client import responses

LAST_CHUNK = b"0\r\n\r\n"
_PIECE = 256 * 1024


class BrokenTransfer(Exception):
    """The connection ended inside a message. `received` is what had come of the body."""

    received = b""


class Headers:
    """Fields in their order. Look-ups ignore case, and join repeated fields with commas."""

    def __init__(self, fields=None):
        self.fields = list(fields.items() if hasattr(fields, "items") else fields or ())

    def items(self):
        return self.fields

    def all(self, name):
        return [value for key, value in self.fields if key.lower() == name.lower()]

    def get(self, name, default=None):
        return ", ".join(self.all(name)) if name in self else default

    def members(self, name):
        """The members of a list field."""
        return [member.strip() for member in re.findall(r'(?:"[^"]*"|[^,])+', self.get(name, ""))]

    def over(self, defaults):
        """These fields, after those defaults that they do not name. None leaves a field out."""
        merged = [field for field in Headers(defaults).fields if field[0] not in self] + self.fields
        return Headers(field for field in merged if field[1] is not None)

    def __contains__(self, name):
        return bool(self.all(name))

    def __getitem__(self, name):
        if name not in self:
            raise KeyError(f"no {name} in {self}")
        return self.get(name)

    def __repr__(self):
        return repr(self.fields)


def _head(first_line, headers):
    lines = [first_line, *(f"{name}: {value}" for name, value in Headers(headers).items())]
    return "\r\n".join([*lines, "", ""]).encode("latin-1")


def request_head(method, target, headers=None, version="HTTP/1.1"):
    """Host comes from an absolute target, unless given."""
    authority = re.match(r"(?:\w+://)?([^/?]*)", target)[1] or "localhost"
    return _head(f"{method} {target} {version}", Headers(headers).over({"Host": authority}))


def response_head(status=200, headers=None, version="HTTP/1.1"):
    return _head(f"{version} {status} {responses.get(status, 'Unknown')}", headers)


def chunk(data):
    return b"%x\r\n%b\r\n" % (len(data), bytes(data))


def _line(reader):
    line = reader.readline()
    if not line.endswith(b"\n"):
        raise BrokenTransfer(f"closed where a line was due, after {line!r}")
    assert line.endswith(b"\r\n"), f"a line without CR: {line[:200]!r}"
    return line[:-2].decode("latin-1")


def _fields(reader):
    fields = (line.split(":", 1) for line in iter(lambda: _line(reader), ""))
    return Headers((name, value.strip(" \t")) for name, value in fields)


def read_head(reader):
    """Returns the first line and the fields."""
    try:
        return _line(reader), _fields(reader)
    except ConnectionResetError as error:
        raise BrokenTransfer("reset where a head was due") from error


def _exactly(reader, length):
    while length:
        piece = reader.read1(min(length, _PIECE))
        if not piece:
            raise BrokenTransfer(f"closed {length} bytes early")
        length -= len(piece)
        yield piece


def read_body(reader, headers, until_close):
    """Yields a body as it arrives. `until_close` says what the lack of any framing means."""
    try:
        if "chunked" in headers.get("Transfer-Encoding", "").lower():
            while length := int(_line(reader).partition(";")[0], 16):
                yield from _exactly(reader, length)
                assert _line(reader) == "", "a chunk is longer than it said"
            _fields(reader)
        elif "Content-Length" in headers:
            yield from _exactly(reader, int(headers["Content-Length"]))
        elif until_close:
            yield from iter(lambda: reader.read1(_PIECE), b"")
    except ConnectionResetError as error:
        raise BrokenTransfer("reset inside a body") from error
