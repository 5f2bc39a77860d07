"""Bodies in which every line names its URL, version, coding, user and offset."""

import functools
from typing import NamedTuple

from harness import MIB

LINE = 32
LARGEST = 8 * MIB
ANONYMOUS = "anon"
IDENTITY, GZIP = "none", "gzip"

# Each byte of a line's label has a stand-in, so that one translation makes a body of any size.
_STAND_INS = bytes(range(128, 128 + 22))


@functools.cache
def template():
    return b"".join(b"%b @%07d\n" % (_STAND_INS, offset) for offset in range(0, LARGEST, LINE))


class Representation(NamedTuple):
    url: int
    version: int
    coding: str
    user: str
    length: int

    @property
    def label(self):
        return f"u{self.url:06} v{self.version:02} {self.coding} {self.user:5}"

    def read(self, start=0, stop=LARGEST):
        table = bytes.maketrans(_STAND_INS, self.label.encode())
        return template()[start:min(stop, self.length)].translate(table)

    @functools.lru_cache(maxsize=160)
    def whole(self):
        """Kept for a while, so that sending and comparing need no copy."""
        return self.read()


def departure(data, expected):
    """How many bytes the two have in common at their start."""
    low, high = 0, min(len(data), len(expected))
    while low < high:
        middle = (low + high + 1) // 2
        if data[low:middle] == expected[low:middle]:
            low = middle
        else:
            high = middle - 1
    return low


def is_mix_of(representations, start, data):
    """Whether each byte is that of one of the representations, at its own offset."""
    bodies = [each.read(start, start + len(data)) for each in representations]
    done = 0
    while done < len(data):
        step = max(departure(data[done:], body[done:]) for body in bodies)
        if not step:
            return False
        done += step
    return True
