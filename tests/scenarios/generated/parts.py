"""Takes a response, whole or cut short, apart into the pieces of a representation."""

import re
from typing import NamedTuple

from .ranges import Shape


class Malformed(Exception):
    pass


class Part(NamedTuple):
    start: int
    stop: int  # None for a whole body
    total: int  # None if the response does not say
    content_type: str
    data: bytes  # as much as came


def _ranged(content_range, content_type):
    match = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+|\*)", content_range or "")
    if not match:
        raise Malformed(f"Content-Range is {content_range!r}")
    total = None if match[3] == "*" else int(match[3])
    return Part(int(match[1]), int(match[2]) + 1, total, content_type, b"")


def _multipart(body, boundary, complete):
    delimiter = rb"(?:\r\n)?--" + re.escape(boundary.encode())
    opening = re.compile(delimiter + rb"\r\n((?:[^\r\n]+\r\n)+)\r\n")
    parts, at = [], 0
    while match := opening.match(body, at):
        lines = (line.partition(":") for line in match[1].decode("latin-1").splitlines())
        fields = {name.lower(): value.strip() for name, _, value in lines}
        part = _ranged(fields.get("content-range"), fields.get("content-type"))
        at = match.end() + part.stop - part.start
        parts.append(part._replace(data=body[match.end():at]))
    if complete and not re.fullmatch(delimiter + rb"--(\r\n)?", body[at:]):
        raise Malformed(f"after {len(parts)} parts comes {body[at:at + 80]!r}")
    return parts


def take_apart(exchange):
    """Returns the Shape and the Parts of a 200, 206, 304 or 416."""
    status, fields = exchange.status, exchange.fields
    content_type = fields.get("content-type", "")
    if status in (304, 416):
        return Shape(status), []
    boundary = re.fullmatch(r'multipart/byteranges; *boundary="?([^"]+)"?', content_type)
    if boundary:
        parts = _multipart(exchange.body, boundary[1], exchange.ending == "complete")
    elif status == 206 or "content-range" in fields:
        parts = [_ranged(fields.get("content-range"), content_type)._replace(data=exchange.body)]
    else:
        length = int(fields["content-length"]) if "content-length" in fields else None
        return Shape(status), [Part(0, None, length, content_type, exchange.body)]
    return Shape(status, tuple((part.start, part.stop) for part in parts), bool(boundary)), parts
