"""What the cluster secret hides on the WAN, and what a child gets without it."""

import shutil

import pytest

from harness import KIB, free_address, own_host, wait_until
from harness.foreign import Squid
from harness.journal import catch_up
from harness.node import section
from harness.programs import spirula
from harness.purging import purge
from harness.relay import Relay
from harness.tls import Certificate

DIFFERS = "the cluster secret differs from the parent's: copy"
NOT_SPIRULA = "what answers is not a Spirula parent"
PATH, MARKER = "/a-private-path", b"a private body. "


def give_another_secret(node):
    node.settings["secret_file"].touch(0o600)
    node.settings["secret_file"].write_text("0123456789abcdef" * 4 + "\n")
    return node


def shown_status(node):
    return " ".join(spirula("status", "--config", node.config, check=False).stdout.split())


@pytest.fixture
def relayed(start_node, configure_node, cleanup):
    """A parent, a child with one worker, and the relay that records what passes between them."""
    def start(**section_settings):
        parent = start_node("parent", connect_ports="1024-65535")
        relay = Relay(parent, record=True, **section_settings)
        cleanup.callback(relay.close)
        child = configure_node("child", relay.as_parent, workers=1, connect_ports="1024-65535")
        shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
        return parent, child.start(), relay
    return start


@pytest.mark.parametrize("tls, leaking", [("yes", set()), ("no", {"http"})])
def test_the_wan_carries_no_url_and_no_body_in_clear(relayed, origin, tls, leaking):
    parent, child, relay = relayed(tls=tls)
    missed, stored = (origin.object(MARKER * 40 * KIB, path=f"{PATH}/{n}") for n in range(2))
    assert child.fetch(missed).details == ["origin", "parent"]
    parent.fetch(stored)
    catch_up(parent, [child])
    assert child.fetch(stored).detail == "iscsi"
    assert child.request("POST", missed.url, body=MARKER).status == 200
    purge(parent, missed.url)
    purge(child, stored.url)

    assert {port for port, stream in relay.streams if stream} == {"http", "iscsi", "control"}
    for private in PATH.encode(), MARKER:
        assert {port for port, stream in relay.streams if private in stream} == leaking


@pytest.mark.parametrize("access", ["iscsi", "http"])
def test_a_child_with_the_wrong_secret_gets_nothing_and_is_told_why(start_node, configure_node,
                                                                    origin, access):
    parent = start_node("parent")
    resource = origin.object()
    parent.fetch(resource)
    child = configure_node("child", parent.as_parent(), parent_access=access)
    give_another_secret(child).start(ready=False)
    assert child.fetch(resource).details == ["origin"]
    for node in child, parent:
        wait_until(lambda: DIFFERS in node.log(), f"{node} to say what is wrong")
    assert DIFFERS in shown_status(child)
    link = child.status()["parents"][0]
    assert (link["sessions_up"], link["control"]) == (0, False)
    assert parent.metric("requests_total") == 1

    shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
    child.restart()
    assert child.fetch(origin.object()).detail == "parent"


def check_nothing_is_sent_to(address, configure_node, origin):
    child = configure_node("child", section("parent", address.host, http_port=address.port),
                           parent_access="http", direct_fallback="no")
    give_another_secret(child).start()
    assert child.get(origin.object().url).status == 502
    assert NOT_SPIRULA in child.log() and "tls = no" in shown_status(child)
    assert origin.requests == []


@pytest.mark.interop
def test_a_child_does_not_fall_back_to_cleartext(cleanup, configure_node, origin):
    check_nothing_is_sent_to(cleanup.enter_context(Squid()).http, configure_node, origin)


def test_a_certificate_does_not_stand_in_for_the_secret(start_node, configure_node, origin,
                                                        tmp_path):
    certificate = Certificate(tmp_path, own_host())
    address = free_address(certificate.host)
    start_node(host=address.host, https_listen=address, tls_certificate_file=certificate.file,
               tls_key_file=certificate.key)
    check_nothing_is_sent_to(address, configure_node, origin)
