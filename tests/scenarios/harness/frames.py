"""What shows of a store without its key: the frames' headers.
See docs/internals/store-format.md."""

import os
from typing import NamedTuple

SECTOR, HEADER, LONGEST = 512, 32, 400 * 1024


class Frame(NamedTuple):
    offset: int
    length: int
    nonce: bytes
    tag: bytes


def frames(store):
    content, offset = store.read_bytes(), 0
    while offset < len(content):
        length = int.from_bytes(content[offset:offset + 4], "little")
        if 0 < length <= LONGEST:
            yield Frame(offset, length, content[offset + 4:offset + 16],
                        content[offset + 16:offset + HEADER])
        offset += SECTOR


def flip(path, offset):
    with path.open("r+b") as file:
        byte = os.pread(file.fileno(), 1, offset)[0]
        os.pwrite(file.fileno(), bytes([byte ^ 1]), offset)
