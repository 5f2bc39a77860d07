"""`spirula store` shows what a store holds, finds damage, and changes nothing."""

import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from harness import KIB, MIB, SLICE, Body, spirula
from harness.frames import flip

ACTIONS = ["info", "ls", "verify"]
JOURNAL = 20480


def lines(*arguments):
    return [json.loads(line) for line in spirula("store", *arguments, "--json").stdout.splitlines()]


@pytest.fixture
def filled(start_node, origin):
    """A stopped node, its store, and the small and the large object in that."""
    node = start_node(store_size="8M")
    small, large = origin.object(6 * KIB, path="/caf\xe9\\\x9b"), origin.object(SLICE + 5)
    node.fetch(small)
    node.fetch(large)
    node.stop()
    return node, node.directory / "store", small, large


def test_it_shows_what_was_stored_and_writes_nothing(filled):
    node, store, small, large = filled
    before = store.read_bytes()
    escaped = small.url.replace("\xe9\\\x9b", r"\xe9\x5c\x9b")
    records = lines("ls", store)
    assert sorted((record["kind"], record["size"], record["url"]) for record in records) == [
        ("head", SLICE + 5, large.url), ("object", 6 * KIB, escaped),
        ("slice", 5, large.url), ("slice", SLICE, large.url)]
    for record in records:
        assert 3000 < datetime.fromisoformat(record["expires"]).timestamp() - time.time() < 3602
    assert [line.split() for line in spirula("store", "ls", store).stdout.splitlines()] == [
        [record["kind"], str(record["size"]), record["expires"], record["url"]]
        for record in records]
    [info] = lines("info", "--config", node.config)
    assert (info["path"], info["size"], info["records"]) == (str(store), 8 * MIB, 4)
    [verdict] = lines("verify", store)
    assert verdict["sound"] and verdict["sound_records"] == 4
    assert store.read_bytes() == before


def test_damage_is_named(filled):
    _, store, small, _ = filled
    body = store.read_bytes().index(small.body[100:164])
    for offset, part in [(40, "superblock at offset 0"), (4096 + 40, "superblock at offset 4096"),
                         (12288 + 40, "anchor at offset 12288"), (16384 + 40, "beacon"),
                         (JOURNAL + 40, f"journal at offset {JOURNAL}"), (body, "record")]:
        flip(store, offset)
        result = spirula("store", "verify", "--json", store, check=False)
        assert result.returncode == 1 and part in result.stderr, (part, result)
        verdict = json.loads(result.stdout)
        assert not verdict["sound"] and part in verdict["damage"][0]
        assert verdict["damaged_records"] == (part == "record")
        flip(store, offset)


def test_what_is_no_usable_store_is_refused_with_the_reason(filled, tmp_path):
    content = filled[1].read_bytes()
    newer = bytearray(content)
    newer[8] = newer[4096 + 8] = 99
    cases = {"foreign": (bytes(Body(MIB)), "not a Spirula store"), "empty": (b"", "blank"),
             "newer": (newer, "format version 99"), "short": (content[:MIB], "was cut")}
    for name, (data, _) in cases.items():
        (tmp_path / name).write_bytes(data)
    os.mkfifo(tmp_path / "pipe")
    cases |= {"pipe": (None, "neither a file"), "missing": (None, "No such file")}
    for name, (_, reason) in cases.items():
        for action in ACTIONS:
            result = spirula("store", action, tmp_path / name, check=False)
            assert result.returncode == 1 and reason in result.stderr and not result.stdout
    assert not (tmp_path / "missing").exists()


@pytest.mark.parametrize("arguments", [[], ["ls"], ["mend", "x"], ["ls", "x", "--config", "y"],
                                       ["rekey", "x"], ["rekey", "x", "--previous-secret", "y"]])
def test_bad_usage_is_explained(arguments):
    result = spirula("store", *arguments, check=False)
    assert result.returncode == 2 and "Usage:" in result.stderr


def test_a_store_that_is_being_overwritten_verifies(start_node, origin):
    node = start_node(store_size="8M", memory_size=0)

    def write():
        for _ in range(300):
            node.fetch(origin.object(200 * KIB))

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        while not writer.done():
            assert lines("verify", "--config", node.config)[0]["sound"]
    writer.result()
    assert lines("verify", "--config", node.config)[0]["sound_records"] > 0
