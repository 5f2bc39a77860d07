"""Where a request may make a node connect."""

import contextlib
import ssl
from pathlib import Path

import pytest

from harness import SLICE, Address, BrokenTransfer, free_address, request_head, response_head
from harness.dns import NameServer
from harness.namespaces import Namespace, make_lan
from harness.node import section
from harness.tls import Certificate

OPEN = {"connect_ports": "1-65535", "allow_destinations": "0.0.0.0/0, ::/0"}
SERVICES = {"admin_listen": "admin", "control_listen": "control", "iscsi_listen": "iSCSI"}


def assert_refused(response, cause):
    assert response.status == 403 and cause in response.text, response


def assert_closed(node, authority, cause):
    assert_refused(node.get(f"http://{authority}/status"), cause)
    assert_refused(node.request("CONNECT", str(authority)), cause)


@pytest.fixture
def serve_names(cleanup):
    return lambda names: cleanup.enter_context(contextlib.closing(NameServer(names))).address


def test_a_nodes_services_are_closed_but_not_its_host(start_node, start_origin, serve_names):
    host = free_address().host
    node = start_node("parent", host=host, dns_servers=serve_names({"own.test": [host]}), **OPEN)
    for key, service in SERVICES.items():
        for name in host, f"[::ffff:{host}]", "own.test":
            assert_closed(node, f"{name}:{node.settings[key].port}", f"own {service} port")
    node.fetch(start_origin(host=host).object())


@pytest.mark.slow
@pytest.mark.root
def test_a_wildcard_is_closed_at_every_address_that_the_host_gains(cleanup, start_node):
    namespace = Namespace(cleanup)
    names = {"four.test": ["192.0.2.2"], "six.test": ["2001:db8::1"],
             "mapped.test": ["::ffff:192.0.2.1"]}
    with namespace.entered(), contextlib.closing(NameServer(names)) as name_server:
        node = start_node("parent", dns_servers=name_server.address, control_listen="[::]:3131",
                          iscsi_listen="[::]:3260", admin_listen=Address("0.0.0.0", 3129), **OPEN)
        namespace.ip("link add name eth0 type veth peer name eth1", "link set eth0 up",
                     "link set eth1 up", "address add 192.0.2.1/24 dev eth0",
                     "address add 192.0.2.2/24 dev eth0", "route add local 198.51.100.0/24 dev lo",
                     "address add 2001:db8::1/64 dev eth0 nodad")
        for host in ("192.0.2.1", "192.0.2.2", "198.51.100.7", "[::ffff:192.0.2.1]", "0xc0000201",
                     "[64:ff9b::192.0.2.1]", "0.0.0.0", "four.test", "mapped.test"):
            for port, service in zip((3129, 3131, 3260), SERVICES.values()):
                assert_closed(node, f"{host}:{port}", f"own {service} port")
        for host in "[2001:db8::1]", "[::1]", "[::]", "six.test":
            assert_closed(node, f"{host}:3131", "own control port")
            assert node.get(f"http://{host}:3129/").status == 502  # admin takes only IPv4


@pytest.mark.slow
@pytest.mark.root
def test_another_host_may_use_the_same_port(cleanup, start_node):
    here, there = make_lan(cleanup, ["192.0.2.1", "192.0.2.2"])
    with there.entered():
        start_node(admin_listen=Address("192.0.2.2", 3129))
    with here.entered():
        Path("/proc/sys/net/ipv4/ip_nonlocal_bind").write_text("1")  # the namespace's own
        node = start_node(admin_listen=Address("0.0.0.0", 3129), **OPEN)
        assert_closed(node, "192.0.2.1:3129", "own admin port")
        assert node.get("http://192.0.2.2:3129/healthz").status == 200


def test_a_child_refuses_before_it_asks_its_parent(start_node, start_child_of):
    parent = start_node("parent", **OPEN)
    child = start_child_of(parent, **OPEN)
    assert_closed(child, child.admin, "own admin port")
    assert_closed(child, parent.settings["control_listen"], "s control port")
    assert_closed(child, parent.settings["iscsi_listen"], "s iSCSI port")
    assert_refused(child.request("CONNECT", str(parent.http)), "s proxy port")
    assert_closed(child, parent.admin, "own admin port")
    parent.logged(str(parent.admin))
    assert {line.url for line in parent.access_log()} == {
        f"http://{parent.admin}/status", str(parent.admin)}


def test_a_name_does_not_lead_through_the_parent_to_the_childs_admin_port(
        start_node, start_child_of, serve_names):
    admin = free_address()
    parent = start_node("parent", dns_servers=serve_names({"child.test": [admin.host]}), **OPEN)
    child = start_child_of(parent, admin_listen=Address("0.0.0.0", admin.port), **OPEN)
    assert_refused(child.get(f"http://child.test:{admin.port}/status"), "own admin port")


def test_no_tunnel_leads_back_to_the_proxy_port(start_node, serve_names):
    host = free_address().host
    node = start_node(host=host, dns_servers=serve_names({"own.test": [host]}), **OPEN)
    for name in host, "own.test":
        assert_refused(node.request("CONNECT", f"{name}:{node.http.port}"), "own proxy port")
    assert node.get(f"http://{node.http}/").status == 508


@pytest.mark.parametrize("method, status", [("GET", b"200"), ("PURGE", b"403")])
def test_a_tunnel_to_the_tls_listener_reaches_mirrors_but_cannot_purge(
        start_node, origin, tmp_path, method, status):
    address, resource = free_address(), origin.object()
    certificate = Certificate(tmp_path, address.host)
    node = start_node("child", section("mirror", "/site", origin=origin.url("/")),
                      https_listen=address, tls_certificate_file=certificate.file,
                      tls_key_file=certificate.key, allow_purge="127.0.0.0/8", **OPEN)
    context = ssl.create_default_context(cafile=certificate.file)
    with node.connect() as client:
        assert client.request("CONNECT", str(address)).status == 200
        with context.wrap_socket(client.socket.dup(), server_hostname=address.host) as tunnel:
            tunnel.sendall(request_head(method, f"/site{resource.path}", {"Host": address}))
            assert tunnel.recv(100).split()[1] == status
    assert node.request("PURGE", resource.url).status == 200


def test_a_mirror_of_a_closed_port_is_trusted(start_node, start_child_of):
    admin = free_address()
    mirror = section("mirror", "/main", origin=f"http://{admin}/")
    parent = start_node("parent", mirror, admin_listen=admin, allow_destinations=None)
    for node in parent, start_child_of(parent, mirror):
        assert node.get("/main/healthz", {"Host": "cache"}).status == 200


def fetch_with_redirected_slices(node, origin, url_of, target):
    """The body, or None if the node did not supply it."""
    resource = origin.object(target.body)
    assert node.get(url_of(resource), {"Range": f"bytes=0-{SLICE - 1}"}).status == 206
    node.wait_holds(url_of(resource), {"Range": "bytes=0-0"})
    origin.script(response_head(302, {"Location": target.url, "Content-Length": 0}),
                  path=resource.path)
    with contextlib.suppress(BrokenTransfer):
        response = node.get(url_of(resource))
        return response.body if response.status == 200 else None


@pytest.mark.parametrize("listed", [True, False])
def test_a_redirected_slice_obeys_http_ports(start_node, origin, start_origin, listed):
    elsewhere = start_origin(host=origin.address.host)
    target = elsewhere.object(3 * SLICE)
    node = start_node(http_ports="1024-65535" if listed else origin.address.port)
    body = fetch_with_redirected_slices(node, origin, lambda resource: resource.url, target)
    assert (body is not None, len(elsewhere.requests)) == (listed, int(listed))


def test_a_slice_may_be_redirected_within_a_mirrors_origin(start_node, origin):
    target = origin.object(3 * SLICE)
    node = start_node("child", section("mirror", "site.test", origin=origin.url("/")),
                      http_ports=80)
    assert fetch_with_redirected_slices(
        node, origin, lambda resource: f"http://site.test{resource.path}", target) == target.body
