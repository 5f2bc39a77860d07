"""Companions that a child reads before they are asked for, and pipelines that it reads together."""

import json
import random
import time

import pytest

from harness import wait_until
from harness.journal import catch_up
from harness.node import section
from harness.programs import run


@pytest.fixture
def sites(start_node, start_child_of):
    """A parent, a child whose client goes everywhere first, and a cold child at another site."""
    parent = start_node("parent")
    return parent, start_child_of(parent), start_child_of(parent)


def visit(sites, resources, referrer=None):
    """Returns the cold child, once it knows what the first one's client did."""
    parent, first, cold = sites
    for resource in resources:
        first.fetch(resource, referrer and {"Referer": referrer.url})
    wait_until(lambda: parent.metric("companion_uses_total") >= len(resources), "learning")
    notes = len(resources)  # nothing follows the last, but the parent's purges have a note too
    wait_until(lambda: cold.status()["parents"][0]["replica"]["notes"] >= notes, "the notes")
    catch_up(parent, [cold])
    return cold


@pytest.mark.threads
def test_a_page_seen_elsewhere_brings_its_objects(sites, origin):
    page, *embedded = [origin.object(6000) for _ in range(31)]
    cold = visit(sites, [page, *embedded], referrer=page)
    assert cold.fetch(page).detail == "iscsi"
    assert cold.metric("read_ahead_records_total") >= 30
    assert not any(cold.holds(resource.url) for resource in embedded)
    assert {cold.fetch(resource).detail for resource in embedded} == {"iscsi"}
    assert cold.metric("read_ahead_used_records_total") == 30


@pytest.mark.slow
@pytest.mark.parametrize("title, local, referrer, is_recognised", [
    ("/docs", "http://cache.test/docs/", "http://cache.test/docs/page", True),
    ("/docs", "http://cache.test/docs/", "https://ALIAS.test:8443/docs/page#top", True),
    ("/docs", "http://cache.test/docs/", "http://cache.test/docs/page?spirula-redirected", True),
    ("/docs", "http://cache.test/docs/", "http://cache.test/docs/old/page", True),
    ("docs.test", "http://docs.test/", "https://docs.test:8443/page", True),
    ("/", "http://cache.test:3128/", "https://cache.test/page", True),
    ("/", "http://cache.test/", "http://elsewhere.test/page", False),
])
def test_a_page_on_a_mirror_site_brings_its_objects(
        start_node, start_child_of, origin, title, local, referrer, is_recognised):
    origin.object(path="/page")
    images = [origin.object(path=f"/{number}.png") for number in range(5)]
    text = (section("mirror", title, origin=origin.url("/")) +
            section("rule", origin.url("/old/*"), key=origin.url("/$1")))
    parent = start_node("parent", text)
    first, cold = start_child_of(parent, text), start_child_of(parent, text)
    host, path = local.removeprefix("http://").split("/", 1)

    def get(child, name, **headers):
        return child.get(f"/{path}{name}", {"Host": host, **headers}).detail

    get(first, "page")
    for number in range(len(images)):
        get(first, f"{number}.png", Referer=referrer)
    wait_until(lambda: parent.metric("companion_uses_total") > len(images), "learning")
    wait_until(lambda: cold.status()["parents"][0]["replica"]["notes"] > is_recognised, "notes")
    catch_up(parent, [cold])
    assert get(cold, "page") == "iscsi"
    assert cold.metric("read_ahead_records_total") == (len(images) if is_recognised else 0)


def test_a_record_replaced_after_it_was_read_ahead_is_not_served(sites, origin):
    page, image = origin.object(), origin.object()
    cold = visit(sites, [page, image], referrer=page)
    cold.fetch(page)
    assert cold.metric("read_ahead_records_total") == 1
    parent = sites[0]
    parent.request("DELETE", image.url)
    parent.fetch(image)
    catch_up(parent, [cold])
    assert cold.fetch(image).detail == "iscsi"
    assert cold.metric("read_ahead_used_records_total") == 0


def test_a_sequence_is_read_ahead_and_a_shuffle_is_not(sites, origin):
    resources = [origin.object(6000) for _ in range(200)]
    cold = visit(sites, resources)
    for resource in random.Random(1).sample(resources[:150], 60):
        cold.fetch(resource)
    assert cold.metric("read_ahead_records_total") <= 2
    with cold.connect() as client:
        for first in range(150, 200, 10):
            list(client.pipeline([resource.url for resource in resources[first:first + 10]]))
    assert cold.metric("read_ahead_used_records_total") >= 40


def test_pipelined_parent_hits_are_read_together(start_cluster, origin):
    cluster = start_cluster(children=1, read_ahead="no")
    child, resources = cluster.child, []
    for _ in range(10):
        resources.append(origin.object())
        cluster.publish(resources[-1])  # with a marker between them, their reads cannot merge
    reads, tgtd = child.metric("iscsi_reads_total"), cluster.tgtd()
    with child.connect() as client:
        tgtd.suspend()
        try:
            client.send("".join(f"GET {each.url} HTTP/1.1\r\nHost: origin\r\n\r\n"
                                for each in resources).encode())
            wait_until(lambda: child.metric("iscsi_reads_total") >= reads + 10, "ten READs")
        finally:
            tgtd.resume()
        for resource in resources:
            response = client.receive()
            assert response.take() == bytes(resource.body)
            assert response.detail == "iscsi"
    assert child.metric("read_ahead_records_total") == 0


def simulate(log, requests):
    log.write_text("".join(
        f"{1e9 + index / 25:.3f} 0 {client} TCP_MISS/200 6000 GET http://example.org/{number} "
        "- HIER_NONE/- -\n" for index, (client, number) in enumerate(requests)))
    return json.loads(run("read-ahead-traces", log).stdout)


@pytest.mark.slow
def test_model_and_planner_gain_on_order_and_lose_little_on_chance(tmp_path):
    ordered = simulate(tmp_path / "ordered", [(c, n) for c in range(6) for n in range(500)])
    assert ordered["waits"] < 0.25 and ordered["bytes"] < 1.05
    draw = random.Random(1).randrange
    drawn = simulate(tmp_path / "drawn", [(draw(3), draw(1000)) for _ in range(4000)])
    assert drawn["bytes"] < 1.05


def simulate_visits(log, site, referrer):
    """Six clients load 40 pages of five images each, in orders of their own."""
    lines, shuffler = [], random.Random(1)
    for client in range(6):
        for page in shuffler.sample(range(40), 40):
            images = [(f"/{page}/{n}.png", referrer.format(page)) for n in range(5)]
            for path, referred_by in [(f"/{page}/", "https://search.example/0/"), *images]:
                date = time.strftime("%d/%b/%Y:%T +0000", time.gmtime(1e9 + 20 * len(lines)))
                lines.append(f'{client} - - [{date}] "GET {site}{path} HTTP/1.1" 200 60000 '
                             f'"{referred_by}" "Browser/1.0"\n')
    log.write_text("".join(lines))
    return json.loads(run("read-ahead-traces", log).stdout)


@pytest.mark.slow
def test_the_simulator_reads_referrers_from_a_combined_log(tmp_path):
    log = tmp_path / "log"
    without = simulate_visits(log, "", "-")
    of_server = simulate_visits(log, "", "https://WWW.example.org:8443/{}/#top")
    of_proxy = simulate_visits(log, "http://example.org", "http://example.org:80/{}/")
    assert without["referred"] == 0
    assert of_server["referred"] == 6 * 40 * 5
    assert of_proxy["referred"] == 6 * 40 * 5
    assert max(of_server["waits"], of_proxy["waits"]) < min(without["waits"], 0.4)
