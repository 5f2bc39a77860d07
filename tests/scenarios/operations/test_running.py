"""Draining, rotating logs, the service manager, and the limits on connections."""

import contextlib
import os
import resource as limits
import signal
import socket
import threading
import time

import pytest

from harness import KIB, MIB, Barrier, BrokenTransfer, request_head, wait_until
from harness.programs import environment


def begin_draining(node):
    node.process.send_signal(signal.SIGTERM)
    wait_until(lambda: node.status()["draining"], "the drain to begin")


@pytest.mark.threads
def test_sigterm_lets_transfers_end(start_node, origin):
    node = start_node()
    barrier = Barrier()
    begun, awaited = origin.object(MIB, pauses={600 * KIB: barrier}), origin.object()
    late = origin.serve(lambda request: [barrier, *awaited(request)])
    with node.connect() as idle, node.connect() as sending, node.connect() as waiting:
        idle.get(origin.object().url)
        transfer = sending.open(begun.url)
        waiting.send(request_head("GET", late.url))
        barrier.wait_for(2)
        begin_draining(node)
        assert idle.read_to_close() == b"" and not node.status()["ready"]
        assert node.admin_get("/healthz").status == 503
        with pytest.raises(ConnectionRefusedError):
            node.connect()
        barrier.release()
        response = waiting.receive()
        assert response.headers["Connection"] == "close" and response.body == awaited.body
        assert transfer.body == begun.body and sending.read_to_close() == b""
    node.await_exit()
    assert {begun.url, late.url} <= {line.url for line in node.access_log()}
    assert "drain_timeout" not in node.log()


@pytest.mark.parametrize("end", [None, signal.SIGTERM, signal.SIGINT],
                         ids=["timeout", "SIGTERM", "SIGINT"])
def test_a_drain_is_cut_short(start_node, origin, end):
    node = start_node(drain_timeout="1h" if end else "200ms")
    with node.connect() as client:
        transfer = client.open(origin.object(MIB, pauses={600 * KIB: Barrier()}).url)
        if end:
            begin_draining(node)
        node.process.send_signal(end or signal.SIGTERM)
        node.await_exit()
        with pytest.raises(BrokenTransfer):
            transfer.take()
    assert ("drain_timeout has passed" in node.log()) == (end is None)


@pytest.mark.threads
def test_rotation_under_load_loses_no_line(start_node, origin):
    node = start_node()
    resource, sent, stop = origin.object(100), [], threading.Event()

    def load():
        with node.connect() as client:
            while not stop.is_set():
                sent.extend(client.pipeline([resource.url] * 20))
    clients = [threading.Thread(target=load) for _ in range(2)]
    for client in clients:
        client.start()
    log = node.access_log_path
    try:
        for turn, how in enumerate([signal.SIGUSR1, signal.SIGHUP] * 3):
            wait_until(lambda: log.exists() and log.stat().st_size, "lines in the new log")
            log.rename(f"{log}.{turn}")
            node.process.send_signal(how)
        wait_until(log.exists, "the last log")
    finally:
        stop.set()
        for client in clients:
            client.join()
    node.stop()
    lines = [line for file in log.parent.glob("access.log*")
             for line in file.read_text().splitlines()]
    assert len(lines) == len(sent) and all(line.split()[6] == resource.url for line in lines)


@pytest.mark.parametrize("abstract", [False, True], ids=["path", "abstract"])
def test_the_service_manager_hears_of_each_state(configure_node, tmp_path, abstract):
    name = f"spirula-test-{os.getpid()}" if abstract else str(tmp_path / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" * abstract + name)
        manager.settimeout(30)
        node = configure_node("child").start(env=environment(NOTIFY_SOCKET="@" * abstract + name))
        assert manager.recv(256) == b"READY=1"
        before = time.monotonic()
        node.reload("not a config")
        state, _, stamp = manager.recv(256).partition(b"\nMONOTONIC_USEC=")
        assert state == b"RELOADING=1" and before <= int(stamp) / 1e6 <= time.monotonic()
        assert manager.recv(256) == b"READY=1"
        node.process.send_signal(signal.SIGTERM)
        assert manager.recv(256) == b"STOPPING=1"
        node.await_exit()


@pytest.mark.slow
@pytest.mark.optimised
def test_ten_thousand_idle_connections_cost_under_4_kb_each(start_node, origin):
    count = 10_000
    most = limits.getrlimit(limits.RLIMIT_NOFILE)[1]
    if most < count + 1000:
        pytest.skip(f"needs more than {most} descriptors")
    limits.setrlimit(limits.RLIMIT_NOFILE, (most, most))
    node, resource = start_node(), origin.object(100)
    node.fetch(resource)
    before = node.process.memory_info().rss
    with contextlib.ExitStack() as stack:
        for _ in range(count // 100):
            batch = [stack.enter_context(node.connect()) for _ in range(100)]
            for client in batch:
                client.send(request_head("GET", resource.url))
            assert all(client.receive().body == resource.body for client in batch)
        each = (node.process.memory_info().rss - before) / count
        assert node.metric("connections") >= count
    print(f"{each:.0f} bytes for each idle connection")
    assert each < 4 * KIB


def cpu_share(process, seconds=0.5):
    """Spinning shows only over time, so this does sleep."""
    before = sum(process.cpu_times()[:2])
    time.sleep(seconds)
    return (sum(process.cpu_times()[:2]) - before) / seconds


def test_clients_leave_descriptors_for_the_work_of_those_let_in(configure_node, origin):
    node = configure_node("child").start(
        preexec_fn=lambda: limits.setrlimit(limits.RLIMIT_NOFILE, (160, 160)))
    with contextlib.ExitStack() as stack:
        first, *_ = [stack.enter_context(node.connect()) for _ in range(200)]
        wait_until(lambda: "cannot accept connections" in node.log(), "the warning")
        assert cpu_share(node.process) < 0.2
        resource = origin.object()
        assert first.get(resource.url).body == resource.body
        assert node.reload() is None
    node.fetch(origin.object())


def test_with_no_descriptor_at_all_it_neither_spins_nor_crashes(start_node, start_child_of, origin):
    parent = start_node("parent")
    child = start_child_of(parent)
    cached = origin.object()
    child.fetch(cached)
    for node in child, parent:
        usual = node.process.rlimit(limits.RLIMIT_NOFILE)
        with node.connect() as client, contextlib.ExitStack() as stack:
            client.get(cached.url)
            node.process.rlimit(limits.RLIMIT_NOFILE, (3, usual[1]))
            stack.callback(node.process.rlimit, limits.RLIMIT_NOFILE, usual)
            waiting = node.connect()
            for address in node.admin, parent.settings["control_listen"]:
                stack.enter_context(socket.create_connection(address))
            node.process.send_signal(signal.SIGHUP)
            for message in "cannot accept", "still go to the old file", "not reloaded":
                wait_until(lambda: message in node.log(), f"{node} to say {message!r}")
            assert client.get(cached.url).body == cached.body
            # A pooled connection may still serve a miss, but a tunnel needs a new one.
            assert client.request("CONNECT", f"{origin.address.host}:443").status >= 500
            assert cpu_share(node.process) < 0.2
        with waiting:
            resource = origin.object()
            assert waiting.get(resource.url).body == resource.body
        assert node.reload() is None
        wait_until(lambda: node.status()["ready"], f"{node} to be ready")
