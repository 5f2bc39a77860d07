"""IPv6, name resolution and origins that are not there."""

import contextlib

import pytest

from harness import free_address, own_host, request_head
from harness.dns import NameServer
from harness.journal import catch_up


@pytest.fixture
def names(cleanup):
    return cleanup.enter_context(contextlib.closing(NameServer({"silent.spirula.test": None})))


def by_name(resource, origin, name):
    return f"http://{name}:{origin.address.port}{resource.path}"


def test_a_hierarchy_runs_on_ipv6(start_node, start_child_of, start_origin):
    parent = start_node("parent", host="::1")
    child = start_child_of(parent, host="::1")
    origin = start_origin(host="::1")
    missed, stored = origin.object(), origin.object()
    assert child.fetch(missed).details == ["origin", "parent"]
    parent.fetch(stored)
    catch_up(parent, [child])
    assert child.fetch(stored).detail == "iscsi"
    assert child.logged(stored.url)[0].client == "::1"


@pytest.mark.parametrize("host", [None, "::1"], ids=["A", "AAAA"])
def test_a_name_is_resolved_by_the_configured_server(start_node, start_origin, names, host):
    origin = start_origin(host=host)
    names.names["origin.spirula.test"] = [origin.address.host]
    resource = origin.object()
    node = start_node(dns_servers=names.address)
    assert node.get(by_name(resource, origin, "origin.spirula.test")).body == resource.body
    assert resource.requests[0].headers["Host"] == f"origin.spirula.test:{origin.address.port}"


def test_the_next_address_is_tried_when_one_refuses(start_node, origin, names):
    names.names["origin.spirula.test"] = [own_host(), origin.address.host]
    resource = origin.object()
    node = start_node(dns_servers=names.address)
    assert node.get(by_name(resource, origin, "origin.spirula.test")).body == resource.body


def test_an_unknown_name_gets_an_error_page_that_names_it(start_node, names):
    response = start_node(dns_servers=names.address).get("http://unknown.spirula.test/")
    assert response.status == 502
    assert "unknown.spirula.test" in response.text


def test_a_slow_lookup_holds_up_nobody_else(start_node, origin, names):
    node = start_node(dns_servers=names.address, workers=1, connect_timeout="10m")
    with node.connect() as waiting:
        waiting.send(request_head("GET", "http://silent.spirula.test/"))
        names.wait_asked("silent.spirula.test")
        node.fetch(origin.object())


def test_a_lookup_that_is_never_answered_times_out(start_node, names):
    node = start_node(dns_servers=names.address, connect_timeout="300ms")
    assert node.get("http://silent.spirula.test/").status == 504


def test_a_refused_connection_is_a_bad_gateway(child):
    assert child.get(f"http://{free_address()}/").status == 502


def test_loopback_origins_are_refused_unless_allowed(start_node, origin):
    assert start_node(allow_destinations=None).get(origin.object().url).status == 403
    assert origin.requests == []
