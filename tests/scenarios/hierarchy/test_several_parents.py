"""A site outgrows one parent, and a parent feeds many children."""

import shutil

import pytest

from harness import wait_until
from harness.journal import catch_up
from harness.node import section


@pytest.fixture
def parents(start_node, tmp_path):
    return [start_node("parent", secret_file=tmp_path / "secret") for _ in range(2)]


@pytest.fixture
def child_of(configure_node):
    def start(parents, **settings):
        child = configure_node("child", "".join(p.as_parent() for p in parents), **settings)
        shutil.copy(parents[0].settings["secret_file"], child.settings["secret_file"])
        return child.start()
    return start


def holders(parents, resource):
    return [parent.holds(resource.url) for parent in parents]


def test_each_url_has_one_parent_whichever_child_asks(parents, child_of, origin):
    first, reversed_order = child_of(parents), child_of(parents[::-1], parent_access="http")
    resources = [origin.object(100) for _ in range(60)]
    for resource in resources:
        assert first.fetch(resource).details == ["origin", "parent"]
        assert reversed_order.fetch(resource).details == ["memory", "parent"]
    held = [holders(parents, resource) for resource in resources]
    assert all(sum(row) == 1 for row in held)
    assert 10 <= sum(row[0] for row in held) <= 50

    cold = child_of(parents)
    for parent in parents:
        catch_up(parent, [cold])
    assert {cold.fetch(resource).detail for resource in resources} == {"iscsi"}
    assert {line.hierarchy for r in resources for line in cold.logged(r.url)} == {
        f"PARENT_HIT/{parent.http.host}" for parent in parents}


def test_killing_one_of_two_parents_fails_no_request(parents, child_of, origin):
    child = child_of(parents, direct_fallback="no")
    assert child.fetch(origin.object(100)).detail == "parent"
    parents[0].crash()
    for resource in [origin.object(100) for _ in range(40)]:
        assert child.fetch(resource).detail == "parent"
        assert parents[1].holds(resource.url)

    parents[0].start()

    def is_used_again():
        resource = origin.object(100)
        child.fetch(resource)
        return parents[0].holds(resource.url)
    wait_until(is_used_again, "the restarted parent to get its share")


def test_weights_set_the_shares(parents, start_node, origin):
    child = start_node("child", "".join(
        section("parent", parent.http.host, http_port=parent.http.port, weight=weight)
        for parent, weight in zip(parents, [1, 9])), parent_access="http",
        secret_file=parents[0].settings["secret_file"])
    for _ in range(200):
        child.fetch(origin.object(10))
    assert 3 <= parents[0].metric("requests_total") <= 50


@pytest.mark.slow
def test_one_parent_feeds_32_children(start_cluster, origin):
    cluster = start_cluster(children=32, child={"store_size": 0, "workers": 1})
    assert len(cluster.parent.status()["children"]) == 32
    resources = [origin.object(300 * 1024) for _ in cluster.children]
    cluster.publish(*resources)
    for child, resource in zip(cluster.children, resources):
        assert child.fetch(resource).detail == "iscsi"
    assert len(origin.requests) == 32
