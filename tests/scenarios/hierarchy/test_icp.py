"""ICP on the wire: who is answered, what is dropped, and siblings that fall away."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import icp, own_host, run, wait_until
from harness.capture import Capture
from harness.icp import Neighbour, message, sibling_states, start_site

URL = "http://example.org/"


@pytest.fixture
def neighbour(cleanup):
    return cleanup.enter_context(Neighbour(own_host()))


@pytest.fixture
def stranger(cleanup):
    return cleanup.enter_context(Neighbour(own_host()))


def test_the_allow_list_is_answered_and_others_denied_up_to_a_limit(start_node, neighbour,
                                                                    stranger):
    node = start_node(allow_icp=neighbour.getsockname()[0])
    assert {stranger.ask(node, URL) for _ in range(100)} == {icp.DENIED}
    stranger.sendto(message(icp.QUERY, URL), node.icp)
    assert neighbour.ask(node, URL) == icp.MISS
    assert neighbour.ask(node, "no URL") == icp.ERR
    assert node.metric("icp_dropped_total", reason="stranger") == 1
    assert node.metric("icp_replies_sent_total", result="denied") == 100


def test_bad_datagrams_are_counted_and_change_nothing(start_node, origin, neighbour, stranger):
    node = start_node(text=neighbour.as_sibling(), icp_timeout="30s", icp_min_wait="30s")
    resource = origin.object()
    with ThreadPoolExecutor() as pool:
        fetching = pool.submit(node.fetch, resource)
        url, number = neighbour.next_query()
        hit = message(icp.HIT, url, number)
        bad = {
            "malformed": [b"", hit[:19], hit[:-1], hit + b"\0", b"\0" + hit[1:],
                          hit[:1] + b"\1" + hit[2:], hit[:-1] + b"x"],
            "oversized": [message(icp.QUERY, URL + "a" * 16384), bytes(60000)],
            "unsolicited": [message(icp.HIT, url, number ^ 1), message(icp.HIT, URL, number),
                            message(icp.SECHO, url, number), message(icp.DECHO, url, number)],
        }
        for datagram in sum(bad.values(), []):
            neighbour.sendto(datagram, node.icp)
        stranger.sendto(hit, node.icp)
        bad["unsolicited"].append(hit)
        assert neighbour.ask(node, URL) == icp.MISS
        assert not fetching.done()
        neighbour.sendto(message(icp.MISS_NOFETCH, url, number), node.icp)
        assert fetching.result().detail == "origin"
    for reason, datagrams in bad.items():
        assert node.metric("icp_dropped_total", reason=reason) == len(datagrams)
    wait_until(lambda: node.metric("icp_replies_received_total") == 1, "the reply to be counted")
    assert node.metric("icp_timeouts_total") == 0
    assert sibling_states(node) == ["up"]


@pytest.mark.interop
@pytest.mark.root
def test_tshark_decodes_our_datagrams(start_node, origin, neighbour, stranger, tmp_path):
    node = start_node(text=neighbour.as_sibling())
    resource = origin.object()
    with Capture(node.icp, tmp_path / "icp.pcap") as capture, \
            Neighbour(neighbour.getsockname()[0]) as asker:
        node.fetch(resource)
        node.wait_holds(resource.url)
        for url in resource.url, URL, "none":
            asker.ask(node, url, flags=0xC0000000)  # HIT_OBJ and SRC_RTT, which we may decline
        stranger.ask(node, URL)
    fields = ["icp.opcode", "icp.version", "icp.url", "_ws.expert", "_ws.malformed"]
    rows = run("tshark", "-n", "-r", capture.path, "-d", f"udp.port=={node.icp.port},icp", "-Y",
               f"ip.src == {node.icp.host} && udp.srcport == {node.icp.port}", "-T", "fields",
               *(f"-e{field}" for field in fields)).stdout.splitlines()
    sent = [(icp.QUERY, resource.url), (icp.HIT, resource.url), (icp.MISS, URL), (icp.ERR, "none"),
            (icp.DENIED, URL)]
    assert {row for row in rows if "probe" not in row} == {
        f"{opcode:#04x}\t2\t{url}\t\t" for opcode, url in sent}


@pytest.mark.parametrize("fault", ["killed", "deaf"])
def test_a_lost_sibling_is_not_waited_for_until_it_returns(configure_node, origin, fault):
    asker, holder, _, victim = start_site(configure_node, 4, icp_timeout="1s", icp_min_wait="1s",
                                          store_size=0)
    held, later = origin.object(), origin.object()
    holder.fetch(held)
    victim.fetch(later)
    with contextlib.ExitStack() as stack:
        if fault == "killed":
            victim.crash()
        else:
            stack.enter_context(victim.frozen())
        asker.fetch(origin.object())
        wait_until(lambda: sibling_states(asker) == ["up", "up", "silent"], "it to be noticed")
        assert {asker.fetch(origin.object()).detail for _ in range(20)} == {"origin"}
        assert asker.fetch(held).detail == "sibling"
        assert asker.metric("icp_timeouts_total") == 1
    if fault == "killed":
        victim.start().fetch(later)
    wait_until(lambda: sibling_states(asker) == ["up"] * 3, "a probe to find it")
    assert asker.fetch(later).detail == "sibling"
