"""The parent's LUN, as the wire and a standard initiator see it."""

import contextlib
import time

import pytest

from harness import run, spirula, wait_until
from harness.capture import IscsiCapture
from harness.initiator import Initiator, chap_login, iscsi_tool, portal
from harness.programs import environment


@pytest.mark.interop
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


@pytest.mark.interop
def test_a_standard_initiator_needs_the_secret(cluster):
    parent = cluster.parent
    login = chap_login(parent)
    admitted = iscsi_tool("iscsi-inq", parent, login)
    assert admitted.returncode == 0 and "DIRECT_ACCESS" in admitted.stdout
    for wrong in (), login._replace(password=login.target_password):
        refused = iscsi_tool("iscsi-inq", parent, wrong)
        assert refused.returncode != 0 and "Authentication failure" in refused.stderr


def tgtadm(parent, *arguments):
    """Changes the tgtd that this parent runs."""
    run("tgtadm", "--lld", "iscsi", "--mode", "account", *arguments, cwd=parent.directory,
        env=environment(TGT_IPC_SOCKET="tgtd.socket"))


@pytest.mark.parametrize("answer, complaint", [
    ("wrong", "Invalid CHAP_R"), ("none", "Authentication failure"),
    ("no challenge either", "did not return CHAP_N")])
def test_a_child_refuses_a_target_without_the_secret(
        start_node, start_child_of, origin, answer, complaint):
    parent = start_node("parent")
    login, resource = chap_login(parent), origin.object()
    parent.fetch(resource)
    tgtadm(parent, "--op", "delete", "--user", login.target_user)
    if answer == "wrong":
        tgtadm(parent, "--op", "new", "--user", login.target_user, "--password", "0" * 32)
        tgtadm(parent, "--op", "bind", "--tid", 1, "--user", login.target_user, "--outgoing")
    elif answer != "none":
        tgtadm(parent, "--op", "delete", "--user", login.user)
    child = start_child_of(parent, ready=False)
    wait_until(lambda: complaint in child.log(), "the child to refuse the target")
    assert child.fetch(resource).detail == "parent"
    assert child.metric("iscsi_logins_total") == 0
    report = spirula("check", "--config", child.config, "--timeout", "20s", check=False).stdout
    assert complaint in report

    shown = [parent.log(), child.log(), (parent.directory / "tgtd.log").read_text(), report,
             parent.status(), child.status(), [each.cmdline() for each in parent.offspring]]
    secret = parent.settings["secret_file"].read_text().strip()
    assert not any(word in str(shown) for word in (secret, login.password, login.target_password))


@pytest.mark.interop
def test_an_initiator_outside_the_allow_list_is_refused(start_node):
    parent = start_node("parent", allow_children="127.255.255.254/32")
    refused = iscsi_tool("iscsi-inq", parent, chap_login(parent))
    assert refused.returncode != 0 and "Target not found" in refused.stderr


@pytest.mark.interop
def test_an_initiator_can_read_but_not_write(start_node):
    parent = start_node("parent", store_size="32M")
    with contextlib.closing(Initiator(parent)) as initiator:
        scrawl = b"scrawled" * (initiator.block_size // 8)
        assert initiator.read_block(0) is None
        assert "WRITE_PROTECTED" in initiator.write_block(0, scrawl)
    assert scrawl not in (parent.directory / "store").read_bytes()
