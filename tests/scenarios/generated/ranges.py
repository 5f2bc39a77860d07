"""Which bytes a request selects: by the RFC, and by the habits of a URL's origin."""

from email.utils import parsedate_to_datetime
from typing import NamedTuple

from .bodies import GZIP

_ODD_BLOCK = 1000  # to which some origins round a start; no slice begins at a multiple


class Shape(NamedTuple):
    status: int
    spans: tuple = ()  # (start, stop) for each Content-Range; none for a whole body
    multipart: bool = False


WHOLE = Shape(200)


def exact_shape(asked, length):
    if "range" not in asked:
        return WHOLE
    spans = []
    for spec in asked["range"].removeprefix("bytes=").split(","):
        first, last = spec.strip().split("-")
        if first:
            spans.append((int(first), min(int(last) + 1, length) if last else length))
        else:
            spans.append((max(0, length - int(last)), length))
    spans = tuple((start, stop) for start, stop in spans if start < stop)
    return Shape(206 if spans else 416, spans, multipart=len(spans) > 1)


def is_on_the_fly(resource, representation):
    return representation.coding == GZIP and resource.traits.gzip == "on the fly"


def origin_shape(resource, representation, asked):
    """For a request whose If-Range, if any, holds."""
    habit = resource.traits.ranges
    exact = exact_shape(asked, representation.length)
    if (habit == "ignored" or is_on_the_fly(resource, representation)
            or (habit == "one or whole" and "," in asked.get("range", ""))):
        return WHOLE
    if exact.status != 206:
        return exact
    start, stop = exact.spans[0]
    if habit == "always multipart":
        return exact._replace(multipart=True)
    if habit == "first only":
        return Shape(206, ((start, stop),))
    if exact.multipart:
        return exact
    if habit == "capped":
        stop = min(stop, start + resource.range_cap)
    elif habit == "start earlier":
        start -= start % _ODD_BLOCK
    elif habit == "start later":
        start = min(start + -start % _ODD_BLOCK, stop - 1)
    return Shape(200 if habit == "as 200" else 206, ((start, stop),))


def if_range_holds(asked, etags, last_modified):
    wanted = asked.get("if-range")
    return wanted in (None, last_modified) or (wanted in etags and not wanted.startswith("W/"))


def is_not_modified(asked, etags, last_modified):
    if "if-none-match" in asked:
        listed = {tag.strip().removeprefix("W/") for tag in asked["if-none-match"].split(",")}
        return any(tag.removeprefix("W/") in listed for tag in etags)
    since = asked.get("if-modified-since")
    return bool(since and last_modified
                and parsedate_to_datetime(last_modified) <= parsedate_to_datetime(since))
