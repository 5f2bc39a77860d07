"""A child carries on when the parent, or its tgtd, does not."""

import pytest

from harness import KIB, MIB, processes, wait_until
from harness.foreign import Squid, Tgtd
from harness.journal import catch_up
from harness.node import section


def published(cluster, origin, sizes=(6 * KIB, 100 * KIB, 2 * MIB)):
    resources = [origin.object(size) for size in sizes]
    cluster.publish(*resources)
    return resources


def details(node, resources):
    return {node.fetch(resource).detail for resource in resources}


def test_block_reads_go_on_while_the_parent_is_frozen(start_cluster, origin):
    cluster = start_cluster(children=1)
    resources = published(cluster, origin)
    with cluster.parent.frozen():
        assert details(cluster.child, resources) == {"iscsi"}


def test_tgtd_outlives_a_crash_and_is_taken_over(start_cluster, origin):
    cluster = start_cluster(children=1)
    during, after = published(cluster, origin), published(cluster, origin)
    tgtd = cluster.tgtd()
    cluster.parent.crash()
    assert details(cluster.child, during) == {"iscsi"}

    cluster.parent.start()
    assert cluster.tgtd() == tgtd
    assert details(cluster.child, published(cluster, origin)) == {"iscsi"}
    assert details(cluster.child, after) <= {"iscsi", "parent"}
    cluster.parent.stop()
    processes.wait_gone(tgtd)


@pytest.mark.threads
def test_a_killed_tgtd_is_replaced_and_block_reads_resume(start_cluster, origin):
    cluster = start_cluster(children=1)
    during, after = published(cluster, origin), published(cluster, origin)
    processes.kill(cluster.tgtd())
    assert details(cluster.child, during) <= {"parent", "iscsi"}
    wait_sessions(cluster.child)
    cluster.catch_up()
    assert details(cluster.child, after) == {"iscsi"}
    assert len(origin.requests) == len(during + after)


def wait_sessions(child):
    wait_until(lambda: child.status()["ready"], "the child to have all its sessions")


@pytest.mark.slow
def test_a_frozen_tgtd_is_bypassed_over_http(start_cluster, origin):
    cluster = start_cluster(children=1)
    resources = published(cluster, origin)
    with processes.frozen(cluster.tgtd()):
        assert details(cluster.child, resources) == {"parent"}
    cluster.catch_up()


@pytest.fixture
def system_tgtd(cleanup):
    return cleanup.enter_context(Tgtd())


@pytest.fixture
def guest_parent(system_tgtd, start_node):
    """A parent that exports its store through a tgtd that it does not own."""
    return lambda: start_node("parent", host=system_tgtd.address.host, tgtd="system",
                              tgtd_socket=system_tgtd.socket, iscsi_listen=system_tgtd.address)


def test_a_running_tgtd_is_used_and_left_as_it_was(system_tgtd, guest_parent, start_child_of):
    system_tgtd.admin("--mode", "target", "--op", "new", "--tid", 1, "-T", "iqn.2025-01.test:other")
    before = system_tgtd.admin("--mode", "target", "--op", "show")
    parent = guest_parent()
    assert not parent.status()["tgtd"]["owned"]
    catch_up(parent, [start_child_of(parent)])
    parent.stop()
    assert system_tgtd.admin("--mode", "target", "--op", "show") == before


def test_http_serves_while_tgtd_is_away(system_tgtd, guest_parent, start_child_of, origin):
    parent = guest_parent()
    child = start_child_of(parent)
    during, after = origin.object(MIB), origin.object(MIB)
    details(parent, [during, after])
    catch_up(parent, [child])

    system_tgtd.kill()
    assert child.fetch(during).detail == "parent"
    system_tgtd.start()
    wait_sessions(child)
    catch_up(parent, [child])
    assert child.fetch(after).detail == "iscsi"
    assert len(origin.requests) == 2


def test_without_its_parent_a_child_goes_direct_until_it_is_back(start_cluster, origin):
    cluster = start_cluster(children=1)
    cluster.parent.stop()
    assert cluster.child.fetch(origin.object()).details == ["origin"]
    cluster.parent.start()
    wait_until(lambda: cluster.child.fetch(origin.object()).detail == "parent", "the parent's use")
    cluster.catch_up()


def test_going_direct_can_be_forbidden(start_cluster, origin):
    cluster = start_cluster(children=1, child={"direct_fallback": "no"})
    cluster.parent.stop()
    assert cluster.child.get(origin.object().url).status in (502, 503)
    assert origin.requests == []


@pytest.mark.interop
def test_squid_can_be_the_parent(cleanup, start_node, origin):
    squid = cleanup.enter_context(Squid())
    child = start_node("child", section("parent", squid.http.host, http_port=squid.http.port,
                                        tls="no"), parent_access="http")
    held, missing = origin.object(), origin.object(MIB)
    squid.fetch(held)
    for resource, verdict in (held, "HIT"), (missing, "MISS"):
        response = child.fetch(resource)
        assert (response.detail, response.headers["X-Cache"]) == ("parent", f"{verdict} from squid")
        assert child.fetch(resource).detail == "memory"
    assert len(origin.requests) == 2
