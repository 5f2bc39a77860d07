"""A slow or dead site holds up no other, and the parent recovers a tgtd that is stuck."""

import contextlib
import ctypes
import os
import shutil
import socket
import threading
from pathlib import Path

import psutil
import pytest

from harness import KIB, MIB, Address, processes, request_head, run, spirula, wait_until
from harness.foreign import Tgtd
from harness.journal import catch_up
from harness.namespaces import Namespace
from harness.programs import ROOT, environment
from harness.relay import Relay
from harness.released import NEWER_OPTIONS, released_build

PARENT, FAR = "192.0.2.1", "192.0.2.2"
BACKLOG = 32 * KIB
FULL = 768 * KIB  # a socket with this much queued has been refused more, or soon will be


def tgtd_of(parent):
    return psutil.Process(parent.status()["tgtd"]["pid"])


def queues(parent):
    """The bytes that wait in each of tgtd's connections."""
    port = parent.settings["iscsi_listen"].port
    table = Path(f"/proc/{parent.process.pid}/net/tcp").read_text().splitlines()[1:]
    return [int(row[4].split(":")[0], 16) for row in map(str.split, table)
            if row[1].endswith(f":{port:04X}") and row[3] == "01"]


def published(parent, children, origin, count, size):
    resources = [origin.object(size) for _ in range(count)]
    for resource in resources:
        parent.fetch(resource)
    catch_up(parent, children)
    return resources


def begin_downloads(cleanup, child, resources):
    def drain(connection):
        with contextlib.suppress(OSError):
            while connection.recv(MIB):
                pass
    for resource in resources:
        client = cleanup.enter_context(child.connect())
        client.send(request_head("GET", resource.url, None, "HTTP/1.1"))
        threading.Thread(target=drain, args=[client.socket], daemon=True).start()


def assert_hits(child, resources):
    for resource in resources:
        assert child.fetch(resource).detail == "iscsi"


@pytest.fixture
def start_site(configure_node):
    def start(parent, section, executable=None, **settings):
        child = configure_node("child", section, **NEWER_OPTIONS, **settings)
        shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
        return child.start(executable=executable)
    return start


@pytest.fixture
def stall_a_site(start_site, origin, cleanup):
    """stall_a_site(parent, near): another child's link stops in the middle of its downloads.
    It is of the last release, since today's asks for too little at once to fill a buffer."""
    over = threading.Event()

    def stall(parent, near):
        relay = cleanup.enter_context(contextlib.closing(Relay(parent, narrow=True)))
        far = start_site(parent, relay.as_parent, released_build() / "bin/spirula-child")
        large = published(parent, [near, far], origin, 8, 2 * MIB)

        def hold_slices(port, piece):
            if port == "iscsi" and len(piece) > 8 * KIB:
                over.wait()
            return piece
        relay.alter = hold_slices
        begin_downloads(cleanup, far, large)
        wait_until(lambda: max(queues(parent)) > BACKLOG, "a backlog")
    yield stall
    over.set()


@pytest.fixture
def start_parent(start_node, cleanup):
    def start(tgtd):
        if tgtd == "own":
            return start_node("parent", read_ahead="no")
        system = cleanup.enter_context(Tgtd())
        return start_node("parent", host=system.address.host, tgtd="system", read_ahead="no",
                          tgtd_socket=system.socket, iscsi_listen=system.address)
    return start


@pytest.mark.slow
@pytest.mark.parametrize("tgtd", ["own", "system"])
def test_a_site_that_stops_reading_holds_up_no_other(
        start_parent, start_child_of, stall_a_site, origin, tgtd):
    parent = start_parent(tgtd)
    if not parent.status()["tgtd"]["isolated"] and os.geteuid() != 0:
        pytest.skip("needs root, or deploy/sysctl.conf")
    near = start_child_of(parent)
    small = published(parent, [], origin, 10, 6 * KIB)
    stall_a_site(parent, near)
    assert_hits(near, small[:5])
    wait_until(lambda: max(queues(parent)) > FULL, "a full buffer")
    assert_hits(near, small[5:])
    assert parent.metric("tgtd_stalls_total") == 0


def shrink_send_buffers(parent):
    """As on a host that allows no large ones."""
    tgtd = tgtd_of(parent)
    listener, = (each for each in tgtd.connections("tcp") if each.status == psutil.CONN_LISTEN)
    process = os.pidfd_open(tgtd.pid)
    with socket.socket(fileno=ctypes.CDLL(None).pidfd_getfd(process, listener.fd, 0)) as copy:
        copy.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 40 * KIB)
    os.close(process)


@pytest.mark.slow
@pytest.mark.root
def test_a_connection_that_holds_tgtd_up_is_closed(
        start_parent, start_child_of, stall_a_site, origin):
    parent = start_parent("own")
    near = start_child_of(parent)
    small = published(parent, [], origin, 5, 6 * KIB)
    shrink_send_buffers(parent)
    stall_a_site(parent, near)
    wait_until(lambda: parent.metric("tgtd_cut_connections_total"), "the connection's end")
    assert "whose full buffer held up tgtd" in parent.log()
    wait_until(lambda: near.fetch(*published(parent, [near], origin, 1, KIB)).detail == "iscsi"
               and parent.status()["ready"], "tgtd to serve again")
    assert_hits(near, small)
    assert parent.metric("tgtd_starts_total") == 1


@pytest.mark.slow
@pytest.mark.root
def test_an_adopted_tgtd_is_isolated_too(configure_node, start_child_of, stall_a_site, origin):
    parent = configure_node("parent", read_ahead="no", **NEWER_OPTIONS)
    parent.start(executable=released_build() / "bin/spirula-parent").crash()
    near = start_child_of(parent.start())
    small = published(parent, [], origin, 5, 6 * KIB)
    stall_a_site(parent, near)
    wait_until(lambda: max(queues(parent)) > FULL, "a full buffer")
    assert_hits(near, small)


@pytest.mark.slow
def test_a_dead_sites_connections_end(start_parent, start_child_of, stall_a_site, origin):
    parent = start_parent("own")
    near = start_child_of(parent)
    sessions = len(queues(parent))
    env = environment(TGT_IPC_SOCKET=str(parent.directory / "tgtd.socket"))
    target = ["tgtadm", "--lld", "iscsi", "--mode", "target", "--tid", 1]
    run(*target, "--op", "update", "--name", "nop_interval", "--value", 1, env=env)  # for haste
    stall_a_site(parent, near)
    wait_until(lambda: max(queues(parent)) < BACKLOG and len(queues(parent)) >= sessions,
               "tgtd to close the stalled connections")
    assert_hits(near, published(parent, [near], origin, 1, KIB))
    assert parent.metric("tgtd_starts_total") == 1


@pytest.fixture
def sandboxed(tmp_path):
    """The environment of a parent that may not reach tgtd's sockets, as in a container."""
    library = tmp_path / "sandbox.so"
    run("cc", "-shared", "-fPIC", "-o", library, "-x", "c", "-",
        input="int pidfd_getfd(void) { return -1; }")
    return environment(LD_PRELOAD=str(library), ASAN_OPTIONS="verify_asan_link_order=0")


def set_tcp(name, value):
    Path("/proc/sys/net/ipv4", name).write_text(value)


def install_sysctl_conf():
    for line in (ROOT / "deploy/sysctl.conf").read_text().splitlines():
        if line.startswith("net.ipv4."):
            set_tcp(*line.removeprefix("net.ipv4.").split(" = "))


@pytest.fixture
def campus(cleanup):
    """The parent's namespace, with Linux's default TCP settings. The test runs in it."""
    namespace = Namespace(cleanup)
    cleanup.enter_context(namespace.entered())
    set_tcp("tcp_wmem", "4096 16384 4194304")
    return namespace


@pytest.mark.slow
@pytest.mark.root
@pytest.mark.parametrize("version, host", [
    ("current", "untuned"), ("current", "low unsent limit"), ("released", "untuned"),
    ("released", "tuned container")])
def test_a_link_that_is_slow_and_then_cut_holds_up_no_other_site(
        campus, configure_node, start_site, origin, cleanup, sandboxed, version, host):
    site = Namespace(cleanup)
    campus.ip(f"link add name wan type veth peer name wan netns {site.path}",
              f"address add {PARENT}/24 dev wan", "link set wan up",
              "route replace 192.0.2.0/24 dev wan congctl cubic")
    site.ip(f"address add {FAR}/24 dev wan", "link set wan up")
    if host == "tuned container":
        install_sysctl_conf()
    if host == "low unsent limit":
        set_tcp("tcp_notsent_lowat", "16384")
    parent = configure_node(
        "parent", host=PARENT, allow_children="192.0.2.0/24", allow_clients="192.0.2.0/24",
        read_ahead="no").start(env=sandboxed if host == "tuned container" else None)
    near = start_site(parent, parent.as_parent())
    large = published(parent, [], origin, 8, 4 * MIB)
    small = published(parent, [near], origin, 60, 6 * KIB)
    executable = released_build() / "bin/spirula-child" if version == "released" else None
    with site.entered():
        far = start_site(parent, parent.as_parent(), executable)
    tgtd = tgtd_of(parent)
    writes = tgtd.io_counters().write_count
    run("tc", *"qdisc add dev wan root tbf rate 10mbit burst 16k latency 40ms".split())
    with site.entered():
        begin_downloads(cleanup, far, large)
    wait_until(lambda: max(queues(parent)) > BACKLOG, "a backlog")
    assert_hits(near, small[:20])

    site.ip(f"address delete {FAR}/24 dev wan")
    assert_hits(near, small[20:40])
    with site.entered():
        wait_until(lambda: not far.status()["parents"][0]["sessions_up"], "the site to give up")
    assert_hits(near, small[40:])
    assert tgtd.io_counters().write_count - writes < 1000  # a spin makes as many in a moment
    # How much today's child asks for depends on the rate that it has measured by then.
    assert max(queues(parent)) > (FULL if version == "released" else BACKLOG)
    assert parent.metric("tgtd_stalls_total") == 0 and parent.status()["tgtd"]["isolated"]


@pytest.mark.slow
@pytest.mark.root
def test_a_parent_that_cannot_isolate_sites_says_what_to_do(campus, configure_node, sandboxed):
    parent = configure_node("parent", iscsi_listen=Address("0.0.0.0", 3260), tgtd="own")
    tgtd = parent.start(env=sandboxed).status()["tgtd"]
    assert not tgtd["isolated"] and "sysctl.conf" in tgtd["warning"]
    assert tgtd["warning"] in parent.log() and tgtd["warning"] in parent.admin_get("/overview").text

    parent.crash()
    install_sysctl_conf()
    after = parent.start(env=sandboxed).status()["tgtd"]
    assert after["isolated"] and after["warning"] is None
    assert after["pid"] != tgtd["pid"]  # whose listener had the old size


def assert_stall_is_reported(parent, words):
    wait_until(lambda: parent.admin_get("/healthz").status == 503, "/healthz to fail")
    status = parent.status()
    assert not status["ready"] and status["tgtd"]["stalled"] and not status["tgtd"]["exported"]
    assert parent.metric("tgtd_up") == 0
    shown = spirula("status", "--admin", parent.admin, check=False)
    assert shown.returncode == 1
    for text in (status["tgtd"]["failure"], parent.log(), parent.admin_get("/overview").text,
                 " ".join(shown.stdout.split())):
        assert words in text


def wait_healthy(parent):
    wait_until(lambda: parent.admin_get("/healthz").status == 200, "/healthz to succeed")
    assert parent.metric("tgtd_up") == 1 and parent.status()["tgtd"]["failure"] is None


@pytest.mark.threads
def test_a_tgtd_that_pauses_is_reported_and_kept(start_parent):
    parent = start_parent("own")
    with processes.frozen(tgtd_of(parent)):
        assert_stall_is_reported(parent, "has stopped answering")
    wait_healthy(parent)
    assert parent.metric("tgtd_stalls_total") == parent.metric("tgtd_starts_total") == 1


@pytest.mark.slow
def test_a_tgtd_that_stays_stuck_is_replaced(start_parent, start_child_of, origin):
    parent = start_parent("own")
    child = start_child_of(parent)
    stuck = tgtd_of(parent)
    with processes.frozen(stuck):
        processes.wait_gone(stuck)
    wait_healthy(parent)
    wait_until(lambda: child.status()["ready"], "the child to have all its sessions")
    assert_hits(child, published(parent, [child], origin, 1, MIB))
    assert parent.metric("tgtd_starts_total") == 2


@pytest.mark.slow
def test_the_systems_tgtd_is_reported_and_never_ended(start_parent):
    guest, owner = start_parent("system"), start_parent("own")
    system, own = tgtd_of(guest), tgtd_of(owner)
    with processes.frozen(system):
        assert_stall_is_reported(guest, "systemctl restart tgt")
        with processes.frozen(own):  # stuck for less long, so this outwaits the guest's patience
            processes.wait_gone(own)
        assert processes.is_alive(system)
    wait_healthy(guest)
