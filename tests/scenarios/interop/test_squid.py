"""Real Squid as a sibling, and as a child."""

import pytest

from harness import MIB, free_address, wait_until
from harness.foreign import Squid
from harness.node import section

pytestmark = pytest.mark.interop

PEER_OPTIONS = "no-digest no-netdb-exchange"


def logging_squid(config):
    squid = Squid()
    squid.config = f"access_log stdio:{squid.directory}/access.log\n{config}"
    return squid


def wait_logged(squid, *words):
    def is_logged():
        lines = (squid.directory / "access.log").read_text().splitlines()
        return any(all(word in line for word in words) for line in lines)
    wait_until(is_logged, f"Squid to log {words}")


def test_squid_and_a_child_get_hits_from_each_other(cleanup, configure_node, origin):
    node = configure_node("child", icp_timeout="5s", icp_min_wait="5s")
    icp = free_address()
    squid = logging_squid(f"""
        icp_port {icp.port}
        udp_incoming_address {icp.host}
        icp_access allow all
        icp_query_timeout 5000
        minimum_direct_rtt 0
        minimum_direct_hops 0
        cache_peer {node.http.host} sibling {node.http.port} {node.icp.port} {PEER_OPTIONS}
    """)
    squid.http = squid.address = free_address(icp.host)
    with node.config.open("a") as config:
        config.write(section("sibling", icp.host, http_port=squid.http.port, icp_port=icp.port))
    node.start()
    cleanup.enter_context(squid)
    ours, theirs = origin.object(), origin.object()

    squid.fetch(theirs)
    assert node.fetch(theirs).detail == "sibling"
    assert node.logged(theirs.url)[0].hierarchy == f"SIBLING_HIT/{icp.host}"
    wait_logged(squid, theirs.url, "UDP_HIT")
    wait_logged(squid, theirs.url, "TCP_MEM_HIT/200")

    node.fetch(ours)
    node.logged(ours.url)
    squid.fetch(ours)
    wait_logged(squid, ours.url, f"SIBLING_HIT/{node.http.host}")
    assert node.logged(ours.url, 2)[1].result == "TCP_MEM_HIT/200"
    assert len(origin.requests) == 2
    assert node.metric("icp_dropped_total") == 0


def test_squid_can_be_a_child(cleanup, cluster, origin):
    parent = cluster.parent
    squid = cleanup.enter_context(logging_squid(f"""
        cache_peer {parent.http.host} parent {parent.http.port} 0 no-query {PEER_OPTIONS}
        never_direct allow all
    """))
    held, missing = origin.object(), origin.object(3 * MIB)
    cluster.publish(held)
    for resource in held, missing:
        squid.fetch(resource)
        wait_logged(squid, resource.url, f"_PARENT/{parent.http.host}")
    assert "HIT/200" in parent.logged(held.url, 2)[1].result
    assert parent.logged(missing.url)[0].result == "TCP_MISS/200"
    assert len(origin.requests) == 2
