"""Bytes in flight, fetches and tunnels are bounded, for a node and for each client address."""

import contextlib
import re
import socket
import time

import pytest

from harness import (KIB, MIB, Address, Barrier, Body, BrokenTransfer, own_host, request_head,
                     wait_until)
from harness.crowd import Crowd, NarrowOrigin, most_descriptors, peak_rss_mb, wait_steady
from harness.quirks import PROMPTLY, after, ask, in_turn, reset
from harness.resource import Resource

HERE, ELSEWHERE = "127.0.0.21", "127.0.0.22"
MEMORY_LIMIT_MB = 192  # with memory_size = 64M
AS_SHIPPED = {"children": 1, "memory_size": "64M", "stall_timeout": "2s"}


@pytest.fixture(autouse=True)
def descriptors():
    with most_descriptors() as limit:
        yield limit


@pytest.fixture
def origin(cleanup):
    return cleanup.enter_context(contextlib.closing(NarrowOrigin()))


def numbered(resource, start, stop):
    """Distinct URLs, which the origin answers alike."""
    return [f"{resource.url}?{number}" for number in range(start, stop)]


def check_memory(cluster):
    for node in cluster.nodes:
        assert peak_rss_mb(node) < MEMORY_LIMIT_MB, node


def fill_memory(cluster, origin):
    for _ in range(20):
        cluster.child.fetch(origin.object(4 * MIB))
    for node in cluster.nodes:
        wait_until(lambda: node.metric("memory_evictions_total") > 0, f"{node} to be full")


def wait_stalled(cluster, crowd, resource):
    """Fails as soon as a node is over the limit, and does not wait for it to take the host's."""
    def is_answered():
        check_memory(cluster)
        return crowd.is_answered()

    def sent():
        check_memory(cluster)
        return sum(request.sent for request in resource.requests)
    wait_until(is_answered, "every client to be sent something", 120)
    wait_steady(sent, "the origin to be held up", timeout=120)


def check_others_are_served(node, origin):
    """Returns the longest that it took."""
    times = []
    for source in HERE, ELSEWHERE:
        for size in 6 * KIB, 16 * MIB:
            resource, start = origin.object(size), time.monotonic()
            with node.connect(source=source, timeout=PROMPTLY) as client:
                response = client.open(resource.url)
                assert response.status == 200, response.text
                resource.body.verify(response.pieces)
            times.append(time.monotonic() - start)
    assert max(times) < PROMPTLY, times
    return max(times)


@pytest.mark.slow
@pytest.mark.optimised
def test_pipelined_misses_that_nobody_reads_take_bounded_memory(start_cluster, origin):
    cluster, large = start_cluster(**AS_SHIPPED), origin.object(64 * MIB)
    with contextlib.closing(Crowd(cluster.child, HERE)) as crowd:
        for first in range(0, 16 * 32, 32):
            crowd.join(numbered(large, first, first + 32))
        wait_stalled(cluster, crowd, large)
        check_others_are_served(cluster.child, origin)
    check_memory(cluster)


@pytest.mark.slow
@pytest.mark.optimised
def test_ten_times_as_many_stalled_clients_cost_only_their_connections(start_cluster, origin,
                                                                       descriptors):
    if descriptors < 12000:
        pytest.skip(f"needs 12000 open files, and the hard limit is {descriptors}")
    cluster, large = start_cluster(**AS_SHIPPED), origin.object(64 * MIB)
    # Otherwise only the second peak is sure to have transfers' buffers on top of a full cache.
    fill_memory(cluster, origin)
    peaks = []
    with contextlib.closing(Crowd(cluster.child, HERE)) as crowd:
        for count in 500, 5000:
            for url in numbered(large, len(crowd.sockets), count):
                crowd.join([url])
            wait_stalled(cluster, crowd, large)
            slowest = check_others_are_served(cluster.child, origin)
            peaks.append([peak_rss_mb(node) for node in cluster.nodes])
            print(f"{count} stalled clients, {crowd.count(503)} of them refused: peak RSS "
                  "{:.0f} MB at the child and {:.0f} MB at the parent; ".format(*peaks[-1])
                  + f"another's slowest miss took {slowest:.2f} s")
            check_memory(cluster)
    for node, before, then in zip(cluster.nodes, *peaks):
        assert then - before < 24, node


@pytest.mark.slow
def test_a_lab_behind_one_address_is_within_the_defaults(start_cluster, origin, cleanup):
    child, barrier, file = start_cluster(**AS_SHIPPED).child, Barrier(), Resource(Body(64 * KIB))
    resource = origin.serve(after(barrier, file))
    clients = [ask(cleanup, child, url, source=HERE) for url in numbered(resource, 0, 600)]
    barrier.wait_for(600)
    barrier.release()
    for client in clients:
        response = client.receive()
        assert (response.status, response.body) == (200, file.body)


@pytest.mark.slow
@pytest.mark.threads
def test_fetches_whose_clients_have_gone_are_bounded(start_cluster, origin):
    cluster, barrier = start_cluster(children=1, workers=2), Barrier()
    silent = origin.script(barrier)
    idle = {node: node.process.num_fds() for node in cluster.nodes}
    clients = [cluster.child.connect() for _ in range(24)]
    for number, client in enumerate(clients):
        client.pipeline(numbered(silent, number * 32, (number + 1) * 32))
    barrier.wait_for(len(clients))
    wait_steady(lambda: barrier.arrivals, "the requests to reach the origin")
    for client in clients:
        reset(client)
    # The child's 16 for each worker are the parent's clients, and the parent has as many more.
    for node, most in (cluster.child, 32), (cluster.parent, 64):
        wait_until(lambda: node.metric("fetches") <= most, f"{node} to give up fetches", PROMPTLY)
        wait_until(lambda: node.process.num_fds() <= idle[node] + 2 * most + 16,
                   f"{node} to close their connections", PROMPTLY)
    cluster.child.fetch(origin.object())


def check_names(response, option):
    assert response.status == 503, response
    assert re.search(rf"\b{option}\b", response.text), response.text


def use_up_fetches(cleanup, node, origin, option):
    """Holds four fetches. No one address may have all of a node's."""
    barrier = Barrier()
    slow = origin.serve(after(barrier, Resource(b"slow")))
    clients = [ask(cleanup, node, url, source=own_host() if option == "max_fetches" else HERE)
               for url in numbered(slow, 0, 4)]
    barrier.wait_for(4)
    return barrier, clients


@pytest.mark.parametrize("option", ["max_fetches", "max_fetches_per_client"])
def test_a_request_past_a_fetch_budget_is_told_which(start_node, origin, cleanup, option):
    node = start_node(connect_timeout="300ms", **{option: 4})
    held, missing = origin.object(), origin.object()
    node.fetch(held)
    barrier, clients = use_up_fetches(cleanup, node, origin, option)
    assert node.metric("fetches") == 4
    check_names(ask(cleanup, node, missing.url, source=HERE).receive(), option)
    assert missing.requests == []
    assert ask(cleanup, node, held.url, source=HERE).receive().body == held.body
    other = ask(cleanup, node, missing.url, source=ELSEWHERE).receive()
    assert other.status == (503 if option == "max_fetches" else 200)
    barrier.release()
    assert [client.receive().body for client in clients] == [b"slow"] * 4
    assert ask(cleanup, node, origin.object().url, source=HERE).receive().status == 200


@pytest.mark.threads
@pytest.mark.parametrize("option", ["max_fetches", "max_fetches_per_client"])
def test_it_first_waits_for_its_turn(start_node, origin, cleanup, option):
    node = start_node(**{option: 4})
    barrier, _ = use_up_fetches(cleanup, node, origin, option)
    resource = origin.object()
    waiters = [ask(cleanup, node, url, source=HERE) for url in numbered(resource, 0, 12)]
    wait_until(lambda: node.metric("requests_total") == 16, "the node to read the requests")
    assert resource.requests == []
    barrier.release()
    for waiter in waiters:
        assert waiter.receive().body == resource.body


def test_a_child_is_not_one_client_to_its_parent(start_cluster, origin, cleanup):
    """Its clients have each been held to their own budget already."""
    child = start_cluster(children=1, max_fetches_per_client=4, connect_timeout="1s").child
    use_up_fetches(cleanup, child, origin, "max_fetches_per_client")
    response = ask(cleanup, child, origin.object().url, source=ELSEWHERE).receive()
    assert (response.status, response.detail) == (200, "parent")


@pytest.mark.parametrize("option", ["max_tunnels", "max_tunnels_per_client"])
def test_a_tunnel_past_its_budget_is_refused_at_once(start_node, cleanup, option):
    node = start_node(connect_ports="1024-65535", connect_timeout="1m", **{option: 2})
    server = cleanup.enter_context(socket.create_server((own_host(), 0)))

    def connect(source):
        client = cleanup.enter_context(node.connect(source=source, timeout=PROMPTLY))
        client.send(request_head("CONNECT", str(Address(*server.getsockname()))))
        return client, client.receive("CONNECT")
    tunnels = [connect(HERE) for _ in range(2)]
    assert [response.status for _, response in tunnels] == [200, 200]
    check_names(connect(HERE)[1], option)
    assert connect(ELSEWHERE)[1].status == (503 if option == "max_tunnels" else 200)
    reset(tunnels[0][0])
    wait_until(lambda: connect(HERE)[1].status == 200, "room for a tunnel", PROMPTLY)


TIGHT = {"transfer_memory": "4M", "stall_timeout": "200ms", "memory_size": "8M"}
# An uncacheable download holds so little that fetches run short before bytes do.
FEW_FETCHES = {"max_fetches_per_client": 16, "client_timeout": "16s"}


def stall_until_given_up(cleanup, node, origin, headers, framing="length"):
    """Stalls more downloads than the budget holds. Returns those whose origin was hung up on."""
    resources = [origin.object(24 * MIB, headers, framing=framing) for _ in range(24)]
    downloads = [(resource, ask(cleanup, node, resource.url, receive_buffer=64 * KIB).receive())
                 for resource in resources]
    assert {response.status for _, response in downloads} == {200}

    def given_up():
        return [(resource, response) for resource, response in downloads
                if resource.requests[0].finished and resource.requests[0].sent < len(resource.body)]
    wait_until(given_up, "a stalled download to be given up", 4 * PROMPTLY)
    return given_up()[:2]


@pytest.mark.slow
@pytest.mark.parametrize("headers, framing", [
    pytest.param({}, "length", id="plain", marks=pytest.mark.threads),
    pytest.param({}, "chunked", id="chunked"),
    pytest.param({"Cache-Control": "private"}, "length", id="private"),
])
def test_under_pressure_a_stalled_download_is_put_aside_and_resumed(start_node, origin, cleanup,
                                                                    headers, framing):
    node = start_node(store_size=0, **TIGHT, **(FEW_FETCHES if headers else {}))
    with contextlib.ExitStack() as clients:
        for resource, response in stall_until_given_up(clients, node, origin, headers, framing):
            resource.body.verify(response.pieces)
    wait_until(lambda: node.metric("transfer_bytes") == node.metric("fetches") == 0,
               "the budgets to be given back", PROMPTLY)


@pytest.mark.parametrize("tight", ["parent", "child"])
def test_so_is_one_that_comes_over_tls_from_the_parent(start_cluster, origin, tight):
    cluster = start_cluster(children=1, store_size="32M", **{tight: TIGHT})
    with contextlib.ExitStack() as clients:
        for resource, response in stall_until_given_up(clients, cluster.child, origin, {}):
            resource.body.verify(response.pieces)


@pytest.mark.slow
def test_one_that_cannot_be_resumed_is_reset(start_node, origin):
    node = start_node(store_size=0, **TIGHT, **FEW_FETCHES)
    headers = {"Cache-Control": "no-store", "ETag": None, "Content-Type": "text/event-stream"}
    with contextlib.ExitStack() as clients:
        for resource, response in stall_until_given_up(clients, node, origin, headers, "close"):
            with pytest.raises(BrokenTransfer):
                resource.body.verify(response.pieces)
            assert len(resource.requests) == 1
        node.fetch(origin.object(MIB))


def test_a_reader_that_has_moved_to_a_newer_body_never_returns_to_the_stored_one(
        start_node, origin, cleanup):
    """Both start alike and have no validator, and the cache keeps only the older one's end."""
    node = start_node(memory_size="8M", store_size=0, max_fetches_per_client=2)
    start, unvalidated = bytes(Body(12 * MIB)), {"ETag": None}
    old, new = (start + bytes(Body(28 * MIB)) for _ in range(2))
    resource = origin.serve(in_turn(Resource(old, unvalidated), Resource(new, unvalidated)))
    laggard = ask(cleanup, node, resource.url, receive_buffer=64 * KIB).receive()
    assert node.get(resource.url).body == old
    laggard.take(30 * MIB)
    barrier = Barrier()
    for url in numbered(origin.serve(after(barrier, Resource(b""))), 0, 2):
        ask(cleanup, node, url)
    wait_until(lambda: node.metric("budget_actions_total", action="suspended"), "a suspension")
    barrier.release()
    assert laggard.body == new


def test_uploads_leave_room_for_their_responses(start_node, origin, cleanup):
    node, barrier = start_node(memory_size="64M"), Barrier()
    resource, upload = origin.serve(after(barrier, Resource(b"ok"))), bytes(100 * KIB)
    clients = [cleanup.enter_context(node.connect(timeout=PROMPTLY)) for _ in range(200)]
    for client in clients:
        client.send(request_head("POST", resource.url, {"Content-Length": len(upload)}) + upload)
    barrier.wait_for(len(clients))
    node.fetch(origin.object(4 * MIB))
    barrier.release()
    assert [client.receive().body for client in clients] == [b"ok"] * len(clients)


def test_uploads_whose_first_bytes_fill_the_budget_still_start(start_node, origin, cleanup):
    node, barrier = start_node(transfer_memory="8M", max_fetches_per_client=80), Barrier()
    for url in numbered(origin.serve(after(barrier, Resource(b""))), 0, 80):
        ask(cleanup, node, url)
    barrier.wait_for(80)
    resource, upload = origin.serve(Resource(b"ok")), bytes(100 * KIB)
    clients = [cleanup.enter_context(node.connect(timeout=PROMPTLY)) for _ in range(80)]
    for client in clients:
        client.send(request_head("POST", resource.url, {"Content-Length": len(upload)}) + upload)
    wait_until(lambda: node.metric("transfer_bytes") > 4 * MIB, "the address's bytes to run out")
    barrier.release()
    assert [client.receive().body for client in clients] == [b"ok"] * len(clients)


@pytest.mark.slow
@pytest.mark.optimised
def test_stalled_clients_on_many_addresses_share_the_nodes_budget(start_cluster, origin):
    cluster, large = start_cluster(**AS_SHIPPED), origin.object(64 * MIB)
    with contextlib.closing(Crowd(cluster.child, HERE)) as crowd:
        for url in numbered(large, 0, 2000):
            crowd.join([url], source=own_host())
        wait_stalled(cluster, crowd, large)
        check_others_are_served(cluster.child, origin)
    wait_until(lambda: cluster.child.metric("connections") == 0, "the crowd to go")
    check_memory(cluster)


@pytest.mark.slow
def test_downloads_from_a_slow_origin_leave_room_for_a_fast_one(start_cluster, origin, cleanup):
    """Each of them has begun a slice, and there are more than the budget has slices."""
    cluster, barrier = start_cluster(children=1, **TIGHT | {"stall_timeout": "1m"}), Barrier()
    slow = origin.object(MIB, pauses={100 * KIB: barrier})
    responses = [ask(cleanup, cluster.child, url, source=HERE).receive()
                 for url in numbered(slow, 0, 30)]
    for response in responses:
        response.take(100 * KIB)
    check_others_are_served(cluster.child, origin)
    barrier.release()
    assert all(response.body == slow.body for response in responses)


def test_a_private_download_keeps_its_connection_through_a_pause(start_node, origin, cleanup):
    """Its URL may not work twice, and a client that limits its rate pauses all the time."""
    node = start_node(store_size=0, **TIGHT)
    private = origin.object(24 * MIB, {"Cache-Control": "private"})
    response = ask(cleanup, node, private.url, receive_buffer=64 * KIB).receive()
    stall_until_given_up(cleanup, node, origin, {})
    private.body.verify(response.pieces)
    assert len(private.requests) == 1


@pytest.mark.slow
@pytest.mark.optimised
def test_large_objects_reuse_the_memory_that_small_ones_had(start_node, origin):
    node, small = start_node(memory_size="64M"), origin.object(80 * KIB)
    with node.connect() as client:
        for url in numbered(small, 0, 900):
            assert client.get(url).status == 200
    before = node.process.memory_info().rss
    for _ in range(20):
        large = origin.object(4 * MIB)
        assert [node.fetch(large).detail for _ in range(2)] == ["origin", "memory"]
    assert node.metric("memory_entries") < 500
    wait_until(lambda: node.process.memory_info().rss < before + 24 * MIB, "the heap to shrink")
