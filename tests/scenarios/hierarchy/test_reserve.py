"""The connections to a parent's proxy port that a child keeps open and warm."""

import contextlib
import shutil
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, Address, own_host, request_head, wait_until
from harness.far_link import FarLink
from harness.foreign import Squid
from harness.node import section
from harness.relay import Relay
from harness.released import NEWER_OPTIONS, released_build

NEAR = 8  # the most that a parent on loopback gets
FILLER = 96 * KIB
ANY_PORT = {"connect_ports": "1024-65535"}


def reserve(child):
    return child.status()["parents"][0]["reserve"]


def wait_full(child, size=NEAR, what="open"):
    wait_until(lambda: reserve(child)[what] == size, f"{size} connections to be {what}")


def open_tunnels(child, count):
    with socket.create_server((own_host(), 0)) as server, contextlib.ExitStack() as stack:
        clients = [stack.enter_context(child.connect()) for _ in range(count)]
        for client in clients:
            client.send(request_head("CONNECT", str(Address(*server.getsockname()))))
        assert [client.receive("CONNECT").status for client in clients] == [200] * count


def miss_at_once(child, origin, count):
    with ThreadPoolExecutor(count) as threads:
        responses = threads.map(child.fetch, [origin.object(30 * KIB) for _ in range(count)])
        assert {response.detail for response in responses} == {"parent"}


def wait_pings(child, count):
    goal = child.metric("reserve_pings_total") + count
    wait_until(lambda: child.metric("reserve_pings_total") >= goal, f"{count} more pings")


def change(node, **settings):
    lines = "".join(f"{key} = {value}\n" for key, value in settings.items())
    kept = [line for line in node.config.read_text().splitlines(keepends=True)
            if line.partition(" ")[0] not in settings]
    return node.reload(lines + "".join(kept))


@pytest.fixture
def pair(start_node, start_child_of):
    def start(parent=None, **child):
        node = start_node("parent", **ANY_PORT, **(parent or {}))
        return node, start_child_of(node, parent_access="http", **ANY_PORT, **child)
    return start


@pytest.mark.threads
@pytest.mark.parametrize("workers", [1, 5])
def test_any_worker_serves_a_burst_from_one_reserve(pair, origin, workers):
    _, child = pair(workers=workers)
    wait_full(child)
    assert reserve(child) == {"target": NEAR, "open": NEAR, "warm": 0, "warming": False}
    assert child.metric("upstream_connections_total") == NEAR
    for _ in range(3):  # a ping may have one of them
        miss_at_once(child, origin, NEAR - 1)
        open_tunnels(child, NEAR - 1)
        wait_until(lambda: reserve(child)["open"] >= NEAR, "the refill")
    assert child.metric("upstream_reuses_total") == 6 * (NEAR - 1)
    assert child.metric("reserve_shortages_total") == 0
    assert child.metric("reserve_warming_bytes_total") == 0


@pytest.mark.slow
def test_what_a_larger_burst_opened_is_closed_again(pair, origin):
    parent, child = pair(parent_connections=2)
    with parent.frozen(), contextlib.ExitStack() as stack:
        clients = [stack.enter_context(child.connect()) for _ in range(12)]
        for client in clients:
            client.send(request_head("GET", origin.object().url))
        wait_until(lambda: child.metric("reserve_shortages_total") >= 10, "the reserve to run out")
        parent.process.send_signal(signal.SIGCONT)
        assert {client.receive("GET").status for client in clients} == {200}
    assert reserve(child)["open"] > 2
    wait_until(lambda: parent.metric("connections") == 2, "the surplus to close")


@pytest.mark.slow
def test_pings_keep_connections_open_and_leave_no_trace(pair, origin):
    parent, child = pair({"client_timeout": "3s"})
    wait_pings(child, 3 * NEAR)  # each is pinged once in half of the timeout
    assert parent.metric("connections_total") == NEAR
    assert parent.metric("requests_total") == parent.metric("error_pages_total") == 0

    url = origin.object().url
    assert child.request("POST", url, body=b"once").status == 200
    assert child.metric("upstream_reuses_total") == 1
    assert parent.logged(url) == parent.access_log()


def test_only_a_child_gets_filler(start_node):
    parent = start_node("parent")
    with parent.connect() as client:
        client.send(request_head("OPTIONS", "*", {"Host": "parent", "Spirula-Filler": FILLER}))
        assert len(client.receive("OPTIONS").body) < KIB
    assert parent.metric("requests_total") == 1


@pytest.mark.threads
def test_the_parent_drains_at_once_and_the_reserve_returns_with_it(pair, origin):
    parent, child = pair({"drain_timeout": "1h"})
    wait_full(child)
    parent.process.send_signal(signal.SIGTERM)
    parent.await_exit()
    wait_full(child, 0)
    assert child.status()["ready"]
    parent.start()
    wait_full(child)
    open_tunnels(child, NEAR - 1)
    assert child.metric("reserve_shortages_total") == 0


def test_a_child_is_ready_without_its_parent(pair):
    parent, child = pair()
    parent.stop()
    assert reserve(child.restart())["open"] == 0


def test_a_child_that_is_refused_tries_one_connection_at_a_time(pair):
    parent, child = pair({"allow_clients": "192.0.2.0/24"})
    wait_pings(child, 1)
    assert child.metric("upstream_connections_total") <= child.metric("reserve_pings_total") + 1
    assert change(parent, allow_clients='"127.0.0.0/8"') is None
    wait_full(child)


def test_a_tunnel_on_a_stale_connection_is_tried_on_another(start_node, configure_node, cleanup):
    parent = start_node("parent", **ANY_PORT)
    relay = Relay(parent, tls="no")
    cleanup.callback(relay.close)
    child = configure_node("child", relay.as_parent, parent_access="http", direct_fallback="no",
                           **ANY_PORT).start()
    wait_until(lambda: parent.metric("connections") == NEAR, "the reserve")
    with socket.create_server((own_host(), 0)) as server, child.connect() as client:
        with relay.cut():
            parent.restart()
            client.send(request_head("CONNECT", str(Address(*server.getsockname()))))
            wait_until(lambda: child.metric("upstream_reuses_total") == 1, "the request to leave")
        assert client.receive("CONNECT").status == 200
    assert child.metric("upstream_resends_total") == 1


@pytest.mark.threads
def test_the_reserve_follows_reloads_under_load(pair, origin):
    parent, child = pair()
    with ThreadPoolExecutor(1) as threads:
        for size in 0, 3, 0, 0, 2, 0, 4:
            load = threads.submit(miss_at_once, child, origin, 12)
            assert change(child, parent_connections=size) is None
            load.result()
            assert reserve(child)["target"] == size if size else reserve(child) is None
    assert "at most 1024" in change(child, parent_connections=1025)


def test_a_removed_parent_loses_its_reserve(pair):
    parent, child = pair()
    wait_full(child)
    assert child.reload(child.config.read_text().replace(parent.as_parent(), "")) is None
    wait_until(lambda: parent.metric("connections") == 0, "the connections to close")
    assert child.metric("upstream_idle_connections") == 0


@pytest.mark.interop
def test_squid_gets_connections_and_no_request_of_the_child_s_own(cleanup, start_node, origin):
    squid = Squid()
    log = squid.directory / "access.log"
    squid.config = f"access_log stdio:{log}"
    cleanup.enter_context(squid)
    child = start_node("child", section("parent", squid.http.host, http_port=squid.http.port,
                                        tls="no"), parent_access="http", **ANY_PORT)
    wait_full(child)
    for _ in range(4):
        child.fetch(origin.object())
    open_tunnels(child, NEAR)
    assert child.metric("upstream_reuses_total") == 4 + NEAR
    assert child.metric("reserve_pings_total") == child.metric("upstream_resends_total") == 0
    wait_until(lambda: log.read_text().count("CONNECT") == NEAR, "Squid to log the tunnels")
    assert log.read_text().count(" GET ") == 4 and "OPTIONS" not in log.read_text()


@pytest.fixture
def far(cleanup, request):
    """far(executable=None, **child): a link of 20 ms, a parent, and a child, in whose namespace
    the test goes on. The parent's origins are reached by the link too."""
    link = FarLink(cleanup, 0.02)
    cleanup.enter_context(link.ends[0].entered())
    configure = request.getfixturevalue("configure_node")  # so that its nodes stop first

    def start(executable=None, **settings):
        with link.ends[1].entered():
            parent = configure("parent", host=link.HOSTS[1], allow_clients="10.9.0.0/24",
                               **NEWER_OPTIONS).start(executable=executable)
        child = configure("child", parent.as_parent(), parent_access="http", **settings)
        shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
        return link, parent, child.start()
    return start


@pytest.mark.root
@pytest.mark.slow
@pytest.mark.threads
def test_a_far_parent_s_connections_are_warmed_once(far, start_origin):
    link, parent, child = far(parent_connections=12)
    wait_full(child, 12, "warm")
    with link.ends[1].entered():
        origin = start_origin()
    for _ in range(5):
        assert child.fetch(origin.object()).detail == "parent"
    wait_pings(child, 1)
    wait_full(child, 12, "warm")
    assert child.metric("reserve_warming_bytes_total") == 12 * FILLER
    assert parent.metric("requests_total") == 5


@pytest.mark.root
@pytest.mark.slow
def test_a_dead_link_empties_the_reserve_until_it_returns(far):
    link, _, child = far(parent_connections=10, connect_timeout="2s")
    wait_full(child, 10, "warm")
    link.passing = False
    wait_full(child, 0)
    link.passing = True
    wait_full(child, 10, "warm")


@pytest.mark.root
@pytest.mark.slow
@pytest.mark.optimised
def test_a_released_parent_is_asked_once_and_gets_cold_connections(far, start_origin):
    link, parent, child = far(released_build() / "bin/spirula-parent", parent_connections=12)
    wait_full(child, 12)
    with link.ends[1].entered():
        origin = start_origin()
    miss_at_once(child, origin, 12)
    assert child.metric("upstream_reuses_total") == 12
    assert not reserve(child)["warming"] and child.metric("reserve_warming_bytes_total") == 0
    assert parent.metric("requests_total") == 12 + 1
