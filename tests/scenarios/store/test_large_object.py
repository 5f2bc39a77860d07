"""An object far larger than memory. SPIRULA_LARGE_MB sets its size."""

import os
import re
from pathlib import Path

import pytest

from harness import MIB
from harness.journal import catch_up

SIZE_MB = int(os.environ.get("SPIRULA_LARGE_MB", "200"))
MEMORY_MB = 32
OVERHEAD_MB = 64


def download(node, resource):
    """Checks every byte, and returns where they came from."""
    with node.connect() as client:
        response = client.open(resource.url)
        resource.body.verify(response.pieces)
    return response.detail


def peak_rss_mb(node):
    status = Path(f"/proc/{node.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def is_sanitized(node):
    return "san.so" in Path(f"/proc/{node.process.pid}/maps").read_text()


@pytest.mark.slow
def test_it_passes_through_and_comes_back_as_blocks(start_node, start_child_of, origin):
    memory_size = f"{MEMORY_MB}M"
    parent = start_node("parent", memory_size=memory_size, store_size=f"{SIZE_MB * 5 // 4 + 128}M")
    first, second = (start_child_of(parent, memory_size=memory_size) for _ in range(2))
    resource = origin.object(SIZE_MB * MIB)
    assert download(first, resource) == "parent"
    catch_up(parent, [second])
    assert download(second, resource) == "iscsi"
    assert len(resource.requests) == 1
    for node in (parent, first, second):
        print(f"{node.role}: peak RSS {peak_rss_mb(node):.0f} MB")
        assert is_sanitized(node) or peak_rss_mb(node) <= MEMORY_MB + OVERHEAD_MB
