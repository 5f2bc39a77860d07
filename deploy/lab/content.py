"""Objects whose bytes follow from their URL, so that any body can be checked."""

import random
import secrets
from collections.abc import Iterator

from .layout import HOSTS

ORIGIN = f"http://{HOSTS['origin']}"
# A prime, so that a slice which is served from the wrong offset differs from the right one.
PERIOD = 1_048_583


def new_url(size: int) -> str:
    return f"{ORIGIN}/objects/{secrets.token_hex(8)}/{size}"


def size_of(url: str) -> int:
    return int(url.rpartition("/")[2])


def pieces(url: str) -> Iterator[bytes]:
    size = size_of(url)
    pattern = random.Random(url).randbytes(min(size, PERIOD))
    for offset in range(0, size, PERIOD):
        yield pattern[:size - offset]


def is_body_of(url: str, body: bytearray) -> bool:
    return len(body) == size_of(url) and all(
        body.startswith(piece, index * PERIOD) for index, piece in enumerate(pieces(url)))
