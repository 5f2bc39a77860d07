"""The parent's LUN, as the wire and a standard initiator see it."""

import contextlib
import time

import pytest

from harness import wait_until
from harness.capture import IscsiCapture
from harness.initiator import Initiator, chap_login, iscsi_tool, portal


@pytest.mark.root
def test_a_small_hit_is_one_read_and_a_miss_is_none(start_cluster, origin, tmp_path):
    cluster = start_cluster(children=1)
    stored = origin.object()
    cluster.publish(stored)
    with IscsiCapture(portal(cluster.parent), tmp_path / "hit.pcap") as hit:
        assert cluster.child.fetch(stored).detail == "iscsi"
    with IscsiCapture(portal(cluster.parent), tmp_path / "miss.pcap") as miss:
        assert cluster.child.fetch(origin.object()).detail == "parent"
    assert hit.events() == ["read"]
    assert miss.events() == []


def test_what_the_parent_stores_is_readable_100_ms_later(cluster, child, origin):
    """By the median, as a busy machine may hold up any one process for longer."""
    def detail_after_100_ms():
        resource = origin.object()
        cluster.parent.fetch(resource)
        time.sleep(0.1)
        return child.fetch(resource).detail
    assert [detail_after_100_ms() for _ in range(9)].count("iscsi") >= 5


def test_a_standard_initiator_needs_the_secret(cluster):
    parent = cluster.parent
    user, password = chap_login(parent)
    admitted = iscsi_tool("iscsi-inq", parent, (user, password))
    assert admitted.returncode == 0 and "DIRECT_ACCESS" in admitted.stdout
    for login in None, (user, password[::-1]):
        refused = iscsi_tool("iscsi-inq", parent, login)
        assert refused.returncode != 0 and "Authentication failure" in refused.stderr


def test_an_initiator_outside_the_allow_list_is_refused(start_node):
    parent = start_node("parent", allow_children="127.255.255.254/32")
    refused = iscsi_tool("iscsi-inq", parent, chap_login(parent))
    assert refused.returncode != 0 and "Target not found" in refused.stderr


def test_an_initiator_can_read_but_not_write(start_node):
    parent = start_node("parent", store_size="32M")
    with contextlib.closing(Initiator(parent)) as initiator:
        scrawl = b"scrawled" * (initiator.block_size // 8)
        assert initiator.read_block(0) is None
        assert "WRITE_PROTECTED" in initiator.write_block(0, scrawl)
    assert scrawl not in (parent.directory / "store").read_bytes()


def test_a_child_with_the_wrong_secret_reads_no_blocks(start_node, configure_node, origin):
    parent = start_node("parent")
    resource = origin.object()
    parent.fetch(resource)
    child = configure_node("child", parent.as_parent())
    child.settings["secret_file"].touch(0o600)
    child.settings["secret_file"].write_text("0123456789abcdef" * 4 + "\n")
    child.start(ready=False)
    wait_until(lambda: "secret differs" in child.log(), "the child to say what is wrong")
    assert child.fetch(resource).detail == "parent"
    assert child.status()["parents"][0]["sessions_up"] == 0
