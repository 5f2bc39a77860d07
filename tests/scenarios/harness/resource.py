"""An object at the origin that behaves as a good static server's does."""

import re
import zlib
from email.utils import formatdate

from .body import Body
from .steps import CLOSE
from .wire import LAST_CHUNK, Headers, chunk, response_head

_PIECE = 64 * 1024


class Resource:
    """Answers conditional and range requests. A test may change any attribute between requests.

    body      bytes or a Body; the ETag follows it
    headers   replace the defaults; None as a value leaves a field out
    framing   "length", "chunked" or "close"
    ranges    whether Range is honoured
    pauses    {offset: step}: a Barrier, CLOSE or RESET, taken before that byte of the body is sent
    """

    def __init__(self, body, headers=None, status=200, framing="length", ranges=True, pauses=None):
        self.body = body
        self.headers = headers or {}
        self.status = status
        self.framing = framing
        self.ranges = ranges
        self.pauses = pauses or {}

    @property
    def etag(self):
        version = self.body.seed if isinstance(self.body, Body) else zlib.crc32(self.body)
        return f'"{version}-{len(self.body)}"'

    def __call__(self, request):
        headers = Headers(self.headers).over({
            "Date": formatdate(usegmt=True),
            "Cache-Control": "max-age=3600",
            "Content-Type": "application/octet-stream",
            "ETag": self.etag,
            "Accept-Ranges": "bytes" if self.ranges else None,
        })
        if self.status == 200 and _is_unmodified(request.headers, headers):
            yield response_head(304, headers)
            return
        body = self.body
        status, start, stop, content_range = self._select(request.headers, headers)
        yield response_head(status, headers.over({
            "Content-Range": content_range,
            "Content-Length": stop - start if self.framing == "length" else None,
            "Transfer-Encoding": "chunked" if self.framing == "chunked" else None,
            "Connection": "close" if self.framing == "close" else None,
        }))
        if request.method != "HEAD":
            yield from self._stream(body, start, stop)
        if self.framing == "close":
            yield CLOSE

    def _select(self, asked, headers):
        size = len(self.body)
        wanted = re.fullmatch(r"bytes=(?:(\d+)-(\d*)|-(\d+))", asked.get("Range", ""))
        is_current = "If-Range" not in asked or asked["If-Range"] in _validators(headers)
        if not (wanted and self.ranges and self.status == 200 and is_current):
            return self.status, 0, size, None
        first, last, suffix = wanted.groups()
        start = max(0, size - int(suffix)) if suffix else int(first)
        stop = min(size, int(last) + 1) if last else size
        if start >= stop:
            return 416, 0, 0, f"bytes */{size}"
        return 206, start, stop, f"bytes {start}-{stop - 1}/{size}"

    def _stream(self, body, start, stop):
        pauses = dict(self.pauses)
        for end in [*sorted(offset for offset in pauses if start <= offset < stop), stop]:
            for offset in range(start, end, _PIECE):
                piece = body[offset:min(offset + _PIECE, end)]
                yield chunk(piece) if self.framing == "chunked" else piece
            if end < stop:
                yield pauses[end]
            start = end
        if self.framing == "chunked":
            yield LAST_CHUNK


def _validators(headers):
    return headers.all("ETag") + headers.all("Last-Modified")


def _is_unmodified(asked, headers):
    if "If-None-Match" in asked:
        tags = {tag.removeprefix("W/") for tag in asked.members("If-None-Match")}
        return bool(tags & {"*", headers.get("ETag", "").removeprefix("W/")})
    return asked.get("If-Modified-Since") in headers.all("Last-Modified")
