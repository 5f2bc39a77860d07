"""`spirula check`: each fault of a set-up is named, with its remedy."""

import pwd
import shutil
import socket

import pytest

from harness import free_address, spirula
from harness.foreign import Tgtd
from harness.node import section


def check(config, *options):
    """The lines that failed, and the whole report."""
    result = spirula("check", "--config", config, "--timeout", "20s", *options, check=False)
    failures = [line for line in result.stdout.splitlines() if line.startswith("FAIL")]
    assert result.returncode == (1 if failures else 0), result.stderr
    assert len(result.stderr.splitlines()) == result.returncode, result.stderr
    return failures, result.stdout


def assert_causes(failures, *causes):
    assert len(failures) == len(causes), failures
    for failure, cause in zip(failures, causes):
        assert cause in failure


def child_of(parent, configure_node, text="", **section_settings):
    child = configure_node("child", parent.as_parent(**section_settings) + text)
    shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
    return child


def test_a_running_cluster_passes_and_is_not_disturbed(cluster, origin):
    logins = cluster.child.metric("iscsi_logins_total")
    failures, report = check(cluster.child.config)
    assert not failures
    for finding in ("the node is running", "the secret is the parent's", "logged in",
                    "store: 256.0 MB, and readable", "it answers", "it serves this host"):
        assert finding in report
    failures, report = check(cluster.parent.config)
    assert not failures and "is a parent's" in report and "tgtd" in report

    resource = origin.object()
    cluster.publish(resource)
    assert cluster.child.fetch(resource).detail == "iscsi"
    assert cluster.child.metric("iscsi_logins_total") == logins
    purged = spirula("purge", "--config", cluster.parent.config, resource.url)
    assert "spirula-check" not in purged.stdout


def test_a_node_that_never_ran_passes_and_nothing_is_made(configure_node):
    parent = configure_node("parent")
    failures, report = check(parent.config)
    assert not failures and "will be generated" in report and "will be made, of 256.0 MB" in report
    assert list(parent.directory.iterdir()) == [parent.config]


def test_faults_between_child_and_parent_are_named(start_node, configure_node):
    parent = start_node("parent")
    child = child_of(parent, configure_node)
    secret = child.settings["secret_file"]
    secret.write_text("not the parent's secret\n")
    failures, _ = check(child.config)
    assert_causes(failures, "HTTP port", "control port", "iSCSI port")
    assert all("secret differs" in each for each in failures[:2]) and "secret" in failures[2]

    shutil.copy(parent.settings["secret_file"], secret)
    secret.chmod(0o644)
    assert_causes(check(child.config)[0], f"chmod 600 {secret}")
    secret.chmod(0o600)
    parent.stop()
    assert_causes(check(child.config)[0], "http_port", "control_port", "iscsi_port")
    secret.unlink()
    assert "Bring a copy of the parent's" in check(child.config)[0][0]


def test_a_parents_proxy_is_tried_as_the_child_uses_it(start_node, configure_node):
    parent = start_node("parent")
    child = configure_node("child", parent.as_parent(), parent_access="http")
    failures, report = check(child.config)
    assert_causes(failures, "Bring a copy of the parent's")
    assert "not tried, as TLS needs the secret" in report and "it serves this host" not in report

    shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
    failures, report = check(child.config)
    assert not failures and "it serves this host" in report and "control port" not in report

    plain = configure_node("child", parent.as_parent(tls="no"), parent_access="http")
    assert not plain.settings["secret_file"].exists()
    failures, report = check(plain.config)
    assert not failures and "it serves this host" in report and "secret_file" not in report

    reader = configure_node("child", parent.as_parent(tls="no"))
    assert_causes(check(reader.config)[0], "Bring a copy of the parent's")


def test_peers_that_shut_this_host_out_are_named(start_node, configure_node):
    closed = {"allow_clients": "192.0.2.0/24"}
    parent = start_node("parent", allow_children="192.0.2.0/24", **closed)
    sibling = start_node("child", **closed)
    failures, _ = check(child_of(parent, configure_node, sibling.as_sibling()).config)
    assert_causes(failures, "allow_", "allow_children", "allow_children", "allow_icp",
                  "allow_clients")


def test_a_silent_peer_is_given_up_on(configure_node, cleanup):
    address = free_address()
    cleanup.enter_context(socket.create_server(address))
    cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(address)
    ports = dict.fromkeys(["http_port", "control_port", "iscsi_port"], address.port)
    child = configure_node(
        "child", section("parent", address.host, **ports) + section("parent", "main.invalid")
        + section("sibling", address.host, http_port=address.port, icp_port=address.port),
        dns_servers=address)
    child.settings["secret_file"].touch(0o600)
    child.settings["secret_file"].write_text("any secret will do\n")
    assert_causes(check(child.config, "--timeout", "100ms")[0], *["no answer in 0.1 s"] * 6)


def test_faults_of_the_host_are_named(configure_node, cleanup, tmp_path):
    (tmp_path / "photos").write_text("precious " * 9999)
    parent = configure_node("parent", store=tmp_path / "photos", access_log=tmp_path / "no/log",
                            tgtd="system", tgtd_socket=tmp_path / "socket")
    cleanup.enter_context(socket.create_server(parent.http))
    assert_causes(check(parent.config)[0], "install -d", "not a Spirula store",
                  "in use by another process", "Start the tgt service")


@pytest.mark.root
def test_root_checks_files_with_the_rights_of_the_daemon(configure_node):
    account = pwd.getpwuid(65534).pw_name
    child = configure_node("child", user=account)
    assert any(f"chown {account} {child.directory}`" in line for line in check(child.config)[0])


def test_a_parent_without_root_is_told_that_the_systems_tgtd_is_in_its_way(configure_node, cleanup):
    tgtd = cleanup.enter_context(Tgtd())
    parent = configure_node("parent", user=pwd.getpwuid(65534).pw_name, tgtd="auto",
                            tgtd_socket=tgtd.socket, iscsi_listen=tgtd.address)
    failures, report = check(parent.config)
    assert any("systemctl disable --now tgt" in line for line in failures), report


@pytest.mark.parametrize("role, text, cause", [
    ("child", "\nmemory_sise = 1G", "child.conf:2: unknown option memory_sise; did you mean"),
    ("child", 'rule "*.iso" { cache = always }', "always"),
    ("child", 'mirror "/a" { origin = "ftp://a.example/" }', "not a plain http or https URL"),
    ("child", "https_listen = 127.0.0.1:1", "needs tls_certificate_file"),
    ("child", "store_policy = fifo", "fifo"),
    ("child", "iscsi_sessions = 0", "iscsi_sessions must be"),
    ("child", "cooperation = carp", "must be icp or hash"),
    ("child", "icp_multicast = 10.0.0.1:3130\nallow_icp = ::1", "multicast group"),
    ("parent", "name = a/b", "parent.conf:1: name must be"),
    ("parent", "volume_lease = 1s", "volume_lease must be"),
    ("parent", "tgtd = mine", "own, system or auto"),
    ("parent", "store = a, b", "one store"),
])
def test_a_config_that_the_daemon_would_refuse_fails(tmp_path, role, text, cause):
    (tmp_path / f"{role}.conf").write_text(text)
    assert_causes(check(tmp_path / f"{role}.conf", "--config-only")[0], cause)


def test_a_device_stands_in_for_the_login(start_node, configure_node):
    parent = start_node("parent")
    failures, report = check(
        child_of(parent, configure_node, device=parent.directory / "store").config)
    assert not failures and "and readable" in report and "iSCSI" not in report
    assert_causes(check(child_of(parent, configure_node, device="/dev/absent").config)[0],
                  "Attach the LUN")
