"""What the origin replies when nothing goes wrong."""

from typing import NamedTuple

from .bodies import GZIP
from .ranges import WHOLE, if_range_holds, is_not_modified, is_on_the_fly, origin_shape
from .resources import CONTENT_TYPE, digest_fields

MOVED_TO = "http://moved.invalid/"


class Reply(NamedTuple):
    status: int
    fields: dict
    content: bytes = b""
    framing: str = "length"


def page(status, **fields):
    return Reply(status, {"content-type": "text/html", "x-origin-page": status, **fields},
                 b"<p>The origin says %d.</p>\n" % status)


def _vary(traits, status):
    names = ["Accept-Encoding"] if traits.gzip != "never" and traits.vary != "missing" else []
    if traits.audience == "varies by cookie":
        names.append("Cookie")
    if status == 304 and traits.vary == "shorter on 304":
        # As when a front end adds one name, and only the application knows of the other.
        names = names[:-1] or ["Origin"]
    elif traits.vary == "shorter on 304":
        names.append("Origin")
    return ", ".join(names)


def _cache_control(resource, representation):
    if resource.is_private(representation):
        return "private, no-store" if resource.number % 2 else "private, max-age=3600"
    return None if resource.traits.freshness == "unstated" else resource.traits.freshness


def _content_range(resource, representation, span):
    total = "*" if resource.traits.ranges == "no total" else representation.length
    return f"bytes {span[0]}-{span[1] - 1}/{total}"


def _multipart(resource, representation, spans, boundary):
    pieces = []
    for span in spans:
        pieces += [f"\r\n--{boundary}\r\nContent-Type: {CONTENT_TYPE}\r\nContent-Range: "
                   f"{_content_range(resource, representation, span)}\r\n\r\n".encode(),
                   representation.read(*span)]
    return b"".join([*pieces, f"\r\n--{boundary}--\r\n".encode()])


def _with_content(resource, representation, shape, fields):
    fields["content-type"] = CONTENT_TYPE
    if representation.coding == GZIP:
        fields["content-encoding"] = "gzip"
    if shape.multipart:
        boundary = f"{len(resource.answers):020}"  # a counter, as in nginx
        fields["content-type"] = f"multipart/byteranges; boundary={boundary}"
        content = _multipart(resource, representation, shape.spans, boundary)
    elif shape.spans:
        fields["content-range"] = _content_range(resource, representation, shape.spans[0])
        content = memoryview(representation.whole())[slice(*shape.spans[0])]
    else:
        content = memoryview(representation.whole())
    if resource.traits.digests == "of the part":
        fields.update(digest_fields(content))
    elif resource.traits.digests == "of the whole":
        fields["repr-digest"] = resource.whole_digest(representation)
    framing = "chunked" if is_on_the_fly(resource, representation) else resource.traits.framing
    return Reply(shape.status, fields, content, framing)


def reply_to(resource, answer, cdn_node):
    """Also notes in `answer` what the reply holds."""
    asked = answer.fields
    if status := resource.standing_status(asked):
        return page(status, **{301: {"location": MOVED_TO, "cache-control": "max-age=3600"},
                               401: {"www-authenticate": "Bearer"}, 403: {}}[status])
    representation = answer.representation = resource.select(asked, resource.version)
    etags, modified = resource.etags(representation), resource.last_modified(representation)
    etags = etags and [etags[cdn_node % len(etags)]]
    answer.etag = etags[0] if etags else None
    status = 304 if is_not_modified(asked, etags, modified) else 200
    fields = {"etag": answer.etag, "last-modified": modified,
              "cache-control": _cache_control(resource, representation),
              "vary": _vary(resource.traits, status)}
    if resource.traits.sets_cookie == "yes":
        fields["set-cookie"] = f"visit={asked.get('x-request')}"
    if status == 304:
        return Reply(304, fields)
    ranged = answer.method == "GET" and if_range_holds(asked, etags, modified)
    shape = origin_shape(resource, representation, asked) if ranged else WHOLE
    if shape.status == 416:
        return Reply(416, {"content-range": f"bytes */{representation.length}"})
    if answer.method == "GET":
        answer.spans = shape.spans or ((0, representation.length),)
    return _with_content(resource, representation, shape, fields)
