"""SIGHUP: what changes, and what goes on undisturbed."""

import itertools
import shutil
import signal
import ssl

import pytest

from harness import KIB, MIB, Barrier, Body, free_address, own_host, wait_until
from harness.journal import catch_up
from harness.node import section
from harness.purging import LEASING
from harness.tls import Certificate


def settled(node):
    wait_until(lambda: node.status()["reload"]["older_in_use"] == 0, "old settings to be freed")


@pytest.mark.threads
def test_new_requests_get_new_rules_while_a_transfer_ends_under_the_old(start_node, origin):
    node = start_node(text=section("mirror", "/old", origin=origin.url("/")))
    plain = node.config.read_text().partition("mirror")[0]
    barrier = Barrier()
    slow, small = origin.object(MIB, pauses={600 * KIB: barrier}), origin.object()
    with node.connect() as busy, node.connect() as idle:
        transfer = busy.open("/old" + slow.path, {"Host": node.http})
        idle.get(small.url)
        assert idle.get(small.url).detail == "memory"
        assert node.reload(plain + section("mirror", "/new", origin=origin.url("/"))
                           + section("rule", small.url, cache="revalidate")) is None
        assert idle.get(small.url).body == small.body and len(small.requests) == 2
        assert idle.get("/new" + small.path, {"Host": node.http}).body == small.body
        assert node.get("/old" + small.path, {"Host": node.http}).status >= 400
        assert node.status()["reload"]["older_in_use"] == 1
        barrier.release()
        assert transfer.body == slow.body
        settled(node)


def test_access_lists_apply_to_connections_that_are_open(start_node, origin):
    node = start_node()
    text = node.config.read_text()
    resource = origin.object(headers={"Cache-Control": "no-store"})
    with node.connect() as client:
        assert client.get(resource.url).status == 200
        node.reload(text.replace('"127.0.0.0/8, ::1"', '"::1"'))
        assert "allow_destinations" in client.get(resource.url).text  # despite the pooled one
        node.reload(text + 'allow_clients = "192.0.2.0/24"\n')
        assert "allow_clients" in client.get(resource.url).text
    assert len(resource.requests) == 1


def test_a_bad_file_changes_nothing_and_a_fixed_option_waits(start_node, origin):
    node = start_node()
    text = node.config.read_text()
    closed = text + "http_ports = 80\n"
    line = closed.count("\n") + 1
    for mistake, cause in [("client_timeout = soon\n", f"{node.config}:{line}: client_timeout"),
                           (section("rule", "http://a/*", cache="often"), '"often"'),
                           (section("sibling", own_host()) + "hash_method = crc\n", "hash_method"),
                           (section("parent", own_host(), weight=0), "weight")]:
        assert cause in node.reload(closed + mistake) and cause in node.log()
        node.fetch(origin.object())
    assert node.status()["siblings"] == [] and node.metric("reloads_total", result="refused") == 4

    assert node.reload(closed.replace('"64M"', '"32M"') + "disk_workers = 3\n") is None
    assert node.status()["reload"]["needs_restart"] == ["memory_size", "disk_workers"]
    assert "until a restart: memory_size, disk_workers" in node.log()
    assert node.get(origin.object().url).status == 403


def test_the_listeners_certificate_is_read_again(start_node, tmp_path):
    address = free_address(own_host())
    first = Certificate(tmp_path, address.host)
    node = start_node(https_listen=address, tls_certificate_file=first.file, tls_key_file=first.key)
    renewed = Certificate(tmp_path, address.host).file.read_text()
    assert ssl.get_server_certificate(address) != renewed
    assert node.reload() is None
    first.key.write_text("half a renewal")
    assert str(first.key) in node.reload()
    assert ssl.get_server_certificate(address) == renewed


@pytest.mark.threads
def test_siblings_come_and_go(start_node, origin):
    asker, holder = start_node(), start_node()
    alone, holder_alone = asker.config.read_text(), holder.config.read_text()
    holder.reload(holder_alone + asker.as_sibling())

    def route():
        resource = origin.object()
        holder.fetch(resource)
        return asker.fetch(resource).detail

    def pac():
        return asker.get("/proxy.pac", {"Host": asker.http}).text
    asker.reload(alone + holder.as_sibling())
    wait_until(lambda: route() == "sibling", "a sibling hit")
    assert str(holder.http) in pac()

    asker.reload(alone + holder.as_sibling() + "cooperation = hash\n")
    assert {asker.fetch(origin.object()).detail for _ in range(30)} == {"sibling", "origin"}

    asker.reload(alone + holder.as_sibling())
    holder.reload(holder_alone)
    assert route() == "origin" and holder.metric("icp_replies_sent_total", result="denied") > 0
    asker.reload(alone)
    assert asker.status()["siblings"] == [] and str(holder.http) not in pac()


@pytest.mark.threads
def test_parents_come_and_go(start_node, configure_node, origin):
    first = start_node("parent")
    second = start_node("parent", secret_file=first.settings["secret_file"])
    child = configure_node("child")
    shutil.copy(first.settings["secret_file"], child.settings["secret_file"])
    alone = child.start().config.read_text()
    threads = child.process.num_threads()

    def is_read_as_blocks(parent):
        resource = origin.object()
        parent.fetch(resource)
        catch_up(parent, [child])
        return child.fetch(resource).detail == "iscsi"

    def follow(*sections):
        assert child.reload(alone + "".join(sections)) is None
        wait_until(lambda: child.status()["ready"], "the sessions")
    follow(first.as_parent())
    assert is_read_as_blocks(first)
    follow(first.as_parent(weight="0.000001"), second.as_parent())
    assert first.log().count(" connected from ") == 1  # the link stayed
    before = first.metric("requests_total")
    assert {child.fetch(origin.object()).detail for _ in range(10)} == {"parent"}
    assert first.metric("requests_total") == before

    barrier = Barrier()
    slow = origin.object(MIB, pauses={600 * KIB: barrier})
    with child.connect() as client:
        transfer = client.open(slow.url)
        follow()
        assert child.fetch(origin.object()).detail == "origin"
        barrier.release()
        assert transfer.body == slow.body
    settled(child)
    assert child.process.num_threads() == threads
    wait_until(lambda: not first.status()["children"] + second.status()["children"], "it to leave")


def test_a_parent_that_leaves_takes_its_leases_along(start_node, configure_node, origin):
    leasing = {**LEASING, "volume_lease": "30s"}
    first = start_node("parent", **leasing)
    second = start_node("parent", secret_file=first.settings["secret_file"], **leasing)
    leaver = first.as_parent(weight=1000000)
    child = configure_node("child", leaver + second.as_parent())
    shutil.copy(first.settings["secret_file"], child.settings["secret_file"])
    child.start()
    wait_until(lambda: all(link["volume_lease_ms"] for link in child.status()["parents"]), "trust")
    resource = origin.object(path="/leased/a")
    assert [child.fetch(resource).detail for _ in range(2)] == ["parent", "memory"]
    resource.body = Body(100)
    assert child.reload(child.config.read_text().replace(leaver, "")) is None
    assert child.get(resource.url).body == resource.body


@pytest.mark.threads
def test_allow_children_changes_and_spares_those_who_stay(start_node, start_child_of, origin):
    parent = start_node("parent")
    child = start_child_of(parent)
    text, tgtd = parent.config.read_text(), parent.status()["tgtd"]["pid"]
    logins = child.metric("iscsi_logins_total")

    def link():
        return child.status()["parents"][0]
    parent.reload(text + 'allow_children = "127.0.0.0/9, 127.128.0.0/9, 192.0.2.0/24"\n')
    resource = origin.object()
    parent.fetch(resource)
    catch_up(parent, [child])
    assert child.fetch(resource).detail == "iscsi"
    assert child.metric("iscsi_logins_total") == logins

    parent.reload(text + 'allow_children = "192.0.2.0/24"\n')
    wait_until(lambda: "allow_children" in child.log(), "the child to be told why")
    wait_until(lambda: not link()["control"] and not link()["sessions_up"], "it to be shut out")
    parent.reload(text)
    wait_until(lambda: link()["control"] and link()["sessions_up"], "it to be let in again")
    assert parent.status()["tgtd"]["pid"] == tgtd


@pytest.mark.slow
@pytest.mark.optimised
def test_memory_stays_flat_over_a_thousand_reloads(start_node, origin):
    rules = "".join(section("rule", f"http://host{i}.example/*", lifetime="1h") for i in range(20))
    node = start_node(text=rules)
    text, resource = node.config.read_text(), origin.object()
    sibling = own_host()

    def reload(times):
        with node.connect() as client:
            for turn in range(times):
                node.config.write_text(text + section("sibling", sibling, http_port=1 + turn))
                node.process.send_signal(signal.SIGHUP)
                expected = next(generations)
                wait_until(lambda: node.log().count("info: reloaded") == expected, "the reload")
                assert client.get(resource.url).body == resource.body
        settled(node)
        return node.process.memory_info().rss, node.process.num_fds()
    generations = itertools.count(1)
    memory, descriptors = reload(50)
    memory_after, descriptors_after = reload(1000)
    assert memory_after - memory < MIB and descriptors_after <= descriptors + 1
