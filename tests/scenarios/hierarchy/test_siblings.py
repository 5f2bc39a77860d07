"""Children ask each other before they ask the parent."""

import pytest

from harness.icp import HIT, MISS, Neighbour


@pytest.mark.parametrize("lifetime, answer", [(3600, HIT), (20, MISS), (None, MISS)])
def test_a_hit_promises_thirty_more_seconds(cluster, origin, lifetime, answer):
    holder, asker = cluster.children
    resource = origin.object(headers={"Cache-Control": f"max-age={lifetime}"})
    if lifetime:
        holder.fetch(resource)
        holder.wait_holds(resource.url)
    with Neighbour(asker.icp.host) as neighbour:
        assert neighbour.ask(holder, resource.url) == answer


def test_only_if_cached_looks_no_further_than_the_node(cluster, child, origin):
    resource = origin.object()
    cluster.publish(resource)
    cluster.children[1].fetch(resource)
    assert child.get(resource.url, {"Cache-Control": "only-if-cached"}).status == 504


def test_what_came_from_a_sibling_is_kept(cluster, origin):
    first, second = cluster.children
    resource = origin.object()
    first.fetch(resource)
    first.wait_holds(resource.url)
    assert [second.fetch(resource).detail for _ in range(2)] == ["sibling", "memory"]


def test_a_frozen_or_dead_sibling_costs_no_request(start_cluster, origin):
    cluster = start_cluster()
    survivor, victim = cluster.children
    first, second = origin.object(), origin.object()
    victim.fetch(first)
    victim.fetch(second)
    cluster.catch_up()
    with victim.frozen():
        assert survivor.fetch(first).detail == "iscsi"
    victim.crash()
    assert survivor.fetch(second).detail == "iscsi"
