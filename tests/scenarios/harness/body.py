"""Bodies of any size that can be generated and checked piece by piece."""

import hashlib
import itertools
import random

KIB = 1024
MIB = 1024 * KIB
SLICE = 256 * KIB  # the most that one record holds

# Each block of a body is a window into one random pool. The number of windows is prime, so no two
# blocks of a body under 128 GB are alike, and bytes from a wrong offset or a wrong object show.
_BLOCK = 64 * KIB
_WINDOWS = 2097143
_POOL = random.Random(0).randbytes(_WINDOWS + _BLOCK)
_seeds = itertools.count(1)


class Body:
    """Compares equal to its bytes. Each new one differs from the others, unless given a seed."""

    def __init__(self, size, seed=None):
        self.size = size
        self.seed = next(_seeds) if seed is None else seed
        self._first_window = random.Random(self.seed).randrange(_WINDOWS)

    def pieces(self, start=0, stop=None):
        stop = self.size if stop is None else min(stop, self.size)
        while start < stop:
            block, offset = divmod(start, _BLOCK)
            window = (self._first_window + block * 65537) % _WINDOWS
            length = min(_BLOCK - offset, stop - start)
            yield _POOL[window + offset:window + offset + length]
            start += length

    def verify(self, pieces, start=0, stop=None):
        """Checks that a stream holds exactly the bytes from `start` to `stop`."""
        for piece in pieces:
            if piece != self[start:start + len(piece)]:
                raise AssertionError(f"wrong bytes within {len(piece)} of offset {start} of {self}")
            start += len(piece)
        assert start == (self.size if stop is None else stop), f"{self} ended at {start}"

    def sha256(self):
        digest = hashlib.sha256()
        for piece in self.pieces():
            digest.update(piece)
        return digest.hexdigest()

    def __len__(self):
        return self.size

    def __getitem__(self, span):
        start, stop, _ = span.indices(self.size)
        return b"".join(self.pieces(start, stop))

    def __bytes__(self):
        return self[:]

    def __eq__(self, other):
        if not isinstance(other, (bytes, Body)):
            return NotImplemented
        return len(other) == self.size and bytes(other) == bytes(self)

    def __repr__(self):
        return f"Body({self.size}, seed={self.seed})"
