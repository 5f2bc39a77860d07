"""The parent's store is sealed under the cluster secret, and outlives a change of it."""

import json
import random
import secrets
import shutil

import pytest

from harness import KIB, SLICE, run, spirula, wait_until
from harness.frames import flip, frames
from harness.journal import catch_up
from harness.relay import Relay

PAGE = 4096


@pytest.fixture
def parent(start_node):
    return start_node("parent", store_size="8M")


def store_of(node):
    return node.directory / "store"


def change_secret(node):
    """Returns the file with the previous one."""
    path = node.settings["secret_file"]
    previous = shutil.copy(path, path.with_name("secret.previous"))
    path.write_text(secrets.token_hex(32) + "\n")
    return previous


def rekey(node, previous, **options):
    return spirula("store", "rekey", "--config", node.config, "--previous-secret", previous,
                   **options)


def refusal(parent):
    """Why the parent does not start. Checks that it leaves its store alone."""
    before = store_of(parent).read_bytes()
    result = run("spirula-parent", "--config", parent.config, check=False, timeout=30)
    assert result.returncode == 1 and store_of(parent).read_bytes() == before
    return result.stderr


def test_only_the_parents_store_is_sealed(parent, start_child_of, origin):
    child = start_child_of(parent, store_size="8M")
    resource = origin.object(6 * KIB, path="/a-telling-name")
    child.fetch(resource)
    for node, sealed in (child, False), (parent, True):
        node.stop()
        content = store_of(node).read_bytes()
        assert (b"a-telling-name" in content) == (resource.body[100:164] in content) == (not sealed)
        assert resource.url in spirula("store", "ls", "--config", node.config).stdout
        info = spirula("store", "info", "--json", "--config", node.config).stdout
        assert json.loads(info)["sealed"] == sealed


def test_the_store_command_says_which_secret_it_lacks(parent, tmp_path):
    store, right = store_of(parent), change_secret(parent)
    for action in "info", "ls", "verify":
        spirula("store", action, store, "--secret-file", right)
        for arguments, reason in [([store], "is sealed; give"),
                                  ([store, "--secret-file", tmp_path / "none"], "No such file"),
                                  (["--config", parent.config], "sealed with another secret")]:
            result = spirula("store", action, *arguments, check=False)
            assert result.returncode == 1 and reason in result.stderr and not result.stdout


def test_a_parent_without_its_secret_stops_and_names_the_remedy(parent):
    parent.stop()
    change_secret(parent)
    assert "spirula store rekey" in refusal(parent)
    parent.settings["secret_file"].unlink()
    assert "put it back" in refusal(parent)
    assert not parent.settings["secret_file"].exists()


@pytest.mark.slow
def test_objects_are_block_hits_after_the_secret_has_changed(parent, start_child_of, origin):
    resources = [origin.object(6 * KIB), origin.object(2 * SLICE + 5)]
    for resource in resources:
        parent.fetch(resource)
    stale = start_child_of(parent)
    catch_up(parent, [stale])
    previous = change_secret(parent)
    assert "stop its daemon" in rekey(parent, previous, check=False).stderr
    parent.crash()  # its tgtd stays, with the previous passwords and a session
    rekey(parent, previous)
    child = start_child_of(parent.start())
    assert [child.fetch(resource).detail for resource in resources] == ["iscsi"] * 2
    assert [len(resource.requests) for resource in resources] == [1, 1]
    wait_until(lambda: "Authentication failure" in stale.log(), "the previous secret to be refused")
    assert spirula("store", "info", store_of(parent), "--secret-file", previous,
                   check=False).returncode == 1


@pytest.mark.parametrize("copy", [0, PAGE])
def test_a_rekeying_that_was_cut_short_loses_nothing(parent, origin, tmp_path, copy):
    resource = origin.object()
    parent.fetch(resource)
    parent.stop()
    store, previous = store_of(parent), change_secret(parent)
    before = store.read_bytes()[copy:copy + PAGE]

    def undo_one_copy():
        with store.open("r+b") as file:
            file.seek(copy)
            file.write(before)

    (tmp_path / "wrong").write_text(secrets.token_hex(32))
    assert "neither" in rekey(parent, tmp_path / "wrong", check=False).stderr
    undo_one_copy()
    flip(store, PAGE - copy + 550)  # the first write was torn
    rekey(parent, previous)
    spirula("store", "verify", "--config", parent.config)
    undo_one_copy()  # the second never happened
    assert parent.start().fetch(resource).detail == "disk"
    assert "rewriting a damaged copy" in parent.log()
    spirula("store", "verify", "--config", parent.config)


@pytest.mark.slow
def test_no_nonce_repeats_across_kills(parent, origin):
    tags = {}
    for _ in range(5):
        for _ in range(10):
            parent.fetch(last := origin.object())
        wait_until(lambda: last.url in spirula("store", "ls", "--config", parent.config).stdout,
                   "the journal")
        parent.crash()
        for frame in frames(store_of(parent)):
            assert tags.setdefault(frame.nonce, frame.tag) == frame.tag
        parent.start()
    assert len(tags) > 50


@pytest.mark.slow
def test_flipped_bits_on_the_wire_are_misses(start_node, configure_node, origin, cleanup):
    parent = start_node("parent")
    relay = Relay(parent, record=True)
    cleanup.callback(relay.close)
    child = configure_node("child", relay.as_parent, store_size=0, read_ahead="no")
    shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
    *resources, last = [origin.object(size) for size in [6 * KIB, 40 * KIB, 2 * SLICE + 5] * 20
                        + [KIB]]
    for resource in *resources, last:
        parent.fetch(resource)
    catch_up(parent, [child.start()])
    dice, flips = random.Random(1), []

    def spoil(port, piece):
        if port != "iscsi" or len(piece) < KIB or dice.random() < 0.6:
            return piece
        flips.append(at := dice.randrange(len(piece)))
        return piece[:at] + bytes([piece[at] ^ 1 << dice.randrange(8)]) + piece[at + 1:]

    faithful, relay.alter = relay.alter, spoil
    details = [child.fetch(resource).detail for resource in resources]  # checks every byte
    relay.alter = faithful
    assert set(details) == {"iscsi", "parent"}
    assert 5 <= child.metric("record_failures_total", cause="unproven") <= len(flips)
    catch_up(parent, [child])
    assert child.fetch(last).detail == "iscsi"

    blocks = b"".join(stream for port, stream in relay.streams if port == "iscsi")
    assert len(blocks) > 10 * SLICE
    for resource in *resources[:3], last:
        assert resource.url.encode() not in blocks and resource.body[100:164] not in blocks
