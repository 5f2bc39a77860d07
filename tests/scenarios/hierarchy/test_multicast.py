"""ICP by multicast, between network namespaces."""

import pytest

from harness import Address, run, wait_until
from harness.icp import sibling_states
from harness.namespaces import make_lan
from harness.node import section

HOSTS = ["192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4"]
GROUP = "239.255.31.30:3130"


@pytest.mark.slow
@pytest.mark.root
@pytest.mark.parametrize("wildcard", [False, True], ids=["bound", "wildcard"])
def test_one_query_reaches_all_and_only_siblings_count(cleanup, start_node, start_origin, wildcard):
    lan = dict(zip(HOSTS, make_lan(cleanup, HOSTS)))
    asker, holder, _, outsider = HOSTS
    nodes, origins = {}, {}
    for host, namespace in lan.items():
        siblings = HOSTS[1:3] if host == asker else []
        with namespace.entered():
            nodes[host] = start_node(
                text="".join(section("sibling", sibling) for sibling in siblings), host=host,
                http_listen=Address(host, 3128), admin_listen=Address("127.0.0.1", 3129),
                icp_listen=Address("0.0.0.0" if wildcard else host, 3130), icp_multicast=GROUP,
                allow_icp=asker, allow_clients="192.0.2.0/24", allow_destinations="192.0.2.0/24",
                icp_timeout="5s", icp_min_wait="5s", store_size=0)
            origins[host] = start_origin(host=host)
    held, held_outside = origins[asker].object(), origins[asker].object()
    for host, resource in (holder, held), (outsider, held_outside):
        with lan[host].entered():
            nodes[host].fetch(resource)
            nodes[host].wait_holds(resource.url)

    with lan[asker].entered():
        node = nodes[asker]
        wait_until(lambda: sibling_states(node) == ["up", "up"], "the siblings to be located")
        assert node.fetch(held_outside).detail == "origin"
        assert node.metric("icp_queries_sent_total") == 1
        wait_until(lambda: node.metric("icp_replies_received_total", result="miss") == 2,
                   "both siblings' misses to be counted")
        wait_until(lambda: node.metric("icp_dropped_total", reason="unsolicited") == 1,
                   "the outsider's hit to be dropped")
        assert node.fetch(held).detail == "sibling"
        assert node.metric("icp_replies_sent_total") == 0
        assert node.metric("icp_dropped_total", reason="stranger") == 0


def test_a_group_must_be_multicast(configure_node):
    node = configure_node("child", icp_multicast="127.0.0.1:3130")
    result = run("spirula-child", "--config", node.config, check=False)
    assert result.returncode and "IPv4 multicast group" in result.stderr
