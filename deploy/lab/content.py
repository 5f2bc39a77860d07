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


def is_part_of(url: str, offset: int, part: bytearray) -> bool:
    pattern = next(pieces(url))
    turn = offset % PERIOD
    pattern = pattern[turn:] + pattern[:turn]
    return all(part.startswith(pattern[:len(part) - start], start)
               for start in range(0, len(part), PERIOD))
