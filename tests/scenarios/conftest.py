"""Brings in the harness's fixtures."""

from harness import Body
from harness.fixtures import *  # noqa: F401, F403


def pytest_assertrepr_compare(op, left, right):
    """Says where two bodies part, since a diff of megabytes takes minutes."""
    if op != "==" or not all(isinstance(side, (bytes, Body)) for side in (left, right)):
        return None
    left, right = bytes(left), bytes(right)
    same = next((at for at, pair in enumerate(zip(left, right)) if pair[0] != pair[1]),
                min(len(left), len(right)))
    return [f"{len(left)} bytes == {len(right)} bytes",
            f"from offset {same}: {left[same:same + 60]!r} != {right[same:same + 60]!r}"]
