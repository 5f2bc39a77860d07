"""The status page, `spirula status`, and what other tools make of the metrics and the log."""

import contextlib
import json
import re
import shutil
import socket
import struct

import pytest

from harness import CLOSE, KIB, SLICE, Barrier, Client, request_head, run, spirula, wait_until
from harness.browser import Browser
from harness.programs import ROOT
from harness.slow_disk import SlowDisk

# Markup and quotes; then a terminal's CSI, a right-to-left override and a byte that is no UTF-8.
MARKUP = "<img/src=x/onerror=alert(1)>\"'&lt;\\"
HOSTILE = MARKUP + "\xc2\x9b31m\xe2\x80\xae\xff"
HOSTILE_SHOWN = MARKUP + r"\xc2\x9b31m\xe2\x80\xae\xff"
ANY_COPY = {"Cache-Control": "only-if-cached, max-stale"}
STEERING = re.compile("[\0-\t\v-\x1f\x7f-\x9f\u202e\ufffd]")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with contextlib.closing(Browser(tmp_path_factory.mktemp("browser"))) as chromium:
        yield chromium


def open_page(browser, node, **options):
    browser.open(f"http://{node.admin}/", **options)
    wait_until(lambda: browser.texts("#figures .value"), "the page to show its figures")


def bytes_sent(node, resource, tier):
    """Fetches from that tier, and waits until the response has been counted."""
    earlier = sum(line.url == resource.url for line in node.access_log())
    assert node.fetch(resource).detail == tier
    return int(node.logged(resource.url, earlier + 1)[-1].size)


@pytest.mark.interop
def test_savings_count_once_and_where_they_arose(browser, start_cluster, origin):
    cluster = start_cluster()

    def savings():
        return [(node.metric("saved_bytes_total", by="site"),
                 node.metric("saved_bytes_total", by="parent"),
                 node.metric("saved_round_trips_total")) for node in cluster.nodes]
    first, second = cluster.children
    resource = origin.object(100 * KIB)
    cluster.publish(resource)
    wait_until(lambda: all(len(node.access_log()) == node.metric("requests_total")
                           for node in cluster.nodes), "the requests so far to be counted")
    before = savings()
    over_iscsi = bytes_sent(first, resource, "iscsi")
    from_memory = bytes_sent(first, resource, "memory")
    from_sibling = bytes_sent(second, resource, "sibling")
    first.logged(resource.url, 3)
    assert [[new - old for new, old in zip(*pair)] for pair in zip(savings(), before)] == [
        [from_memory, over_iscsi, 1], [from_sibling, 0, 1], [0, 0, 0]]

    open_page(browser, cluster.parent)
    wait_until(lambda: "iscsi {:.0f}".format(cluster.parent.metric("child_hits_total"))
               in browser.texts("#legend li"), "the parent to chart its children's hits")


@pytest.mark.interop
@pytest.mark.optimised
def test_the_page_shows_real_figures_and_says_when_they_are_old(browser, start_node, start_origin):
    node = start_node()
    small, large = start_origin().object(KIB), start_origin().object(1024 * KIB)
    for resource in [small] * 5 + [large] * 3:
        node.fetch(resource)
    wait_until(lambda: sum(site["responses"] for site in node.status()["top_sites"]) == 6, "ticks")

    open_page(browser, node, width=360)
    assert browser.texts("#name, #state") == [node.settings["name"], "Ready"]
    assert browser.texts("#figures .value")[:3] == ["75.0%", "2.0 MB", "6"]
    assert browser.texts("#legend li") == ["memory 6", "origin 2"]
    assert browser.evaluate("document.querySelector('rect.memory').getBBox().height") > 0
    sites = [row.split("\t") for row in browser.texts("#tables section:nth-child(2) tr")[1:]]
    assert [(f"http://{site}", count) for site, _, count in sites] == [
        (large.url.removesuffix(large.path), "2"), (small.url.removesuffix(small.path), "4")]
    assert browser.evaluate("document.documentElement.scrollWidth") <= 360
    browser.evaluate("document.querySelector('[value=bytes]').click()")
    assert browser.texts("#legend li")[1] == "origin 1 MB"
    browser.screenshot(node.directory / "page.png")  # to look at, beside the node's logs
    assert not browser.complaints() and not browser.texts(".notice")

    node.stop()
    assert "does not answer" in wait_until(lambda: browser.texts("#silence"), "the notice")[0]
    node.start()
    wait_until(lambda: browser.texts("#state, #silence") == ["Ready"], "the page to recover")


@pytest.mark.interop
def test_hostile_text_stays_text(browser, start_node, origin, tmp_path):
    disk = SlowDisk(tmp_path)
    with disk.fitted():
        # The first store's name reaches the daemon's log, and the list of trouble.
        node = start_node(text=f'store = {{"/dev/null/<b>\x1b[2J", "{tmp_path}/store"}}\n',
                          delayed_threshold=1)
    resource = origin.object(headers={"Content-Type": f"text/{HOSTILE}"}, path=f"/{HOSTILE}")
    for head in (request_head("GET", origin.url("/\x1b[2J\x00")),
                 request_head("GET", f"http://{MARKUP}/"), request_head("<b>", resource.url),
                 request_head("GET", "/", {"Host": HOSTILE, "Referer": "\x1b[2J"})):
        with node.connect() as client:
            client.send(head)
            assert client.receive().status == 400
    with disk.stalled():
        while node.status()["delayed"]["writes_waiting"] <= 1:
            node.fetch(origin.object(SLICE))
        node.fetch(resource)
        wait_until(lambda: origin.url(f"/{HOSTILE_SHOWN}") in [
            entry["url"] for entry in node.status()["delayed"]["top"]], "the URL to be delayed")
        open_page(browser, node)
        page, = browser.texts("body")
        assert browser.evaluate("document.querySelectorAll('main img, #trouble b').length") == 0
        assert not browser.complaints()
        terminal = spirula("status", "--config", node.config).stdout
        raw = [node.admin_get(path).text for path in ("/status", "/metrics")]
    for view in page, terminal:
        assert origin.url(f"/{HOSTILE_SHOWN}") in view and r"/dev/null/<b>\x1b[2J" in view
    node.stop()
    access_log = node.access_log_path.read_text(errors="replace")
    for text in page.replace("\t", ""), terminal, *raw, access_log, node.log():
        assert not STEERING.search(text)
    assert r"<b>\x1b[2J" in node.log()
    assert not re.search('[<>"]', access_log) and "<img" not in raw[1]
    assert re.search(r"/%3Cimg\S+%C2%9B31m%E2%80%AE%FF - \S+ text/%3Cimg", access_log)


@pytest.mark.threads
def test_status_in_a_terminal_tells_whether_the_node_is_ready(cluster, configure_node):
    view = spirula("status", "--config", cluster.child.config).stdout
    assert view.splitlines()[0].endswith(": ready")
    assert re.search(rf"{cluster.parent.http} +up +(\d+) of \1 +open", view)
    assert str(cluster.children[1].http) in view
    view = spirula("status", "--admin", f"http://{cluster.parent.admin}/").stdout
    assert all(child.status()["name"] in view for child in cluster.children)
    answer = json.loads(spirula("status", "--json", "--admin", cluster.parent.admin).stdout)
    assert answer["pid"] == cluster.parent.process.pid

    orphan = configure_node("child", configure_node("parent").as_parent())
    shutil.copy(next(cluster.directory.rglob("secret")), orphan.settings["secret_file"])
    result = spirula("status", "--config", orphan.config, check=False)
    assert result.returncode == 1 and f"no status from {orphan.admin}" in result.stderr
    orphan.start(ready=False)
    result = spirula("status", "--config", orphan.config, check=False)
    assert result.returncode == 1 and ": not ready\n! " in result.stdout
    assert spirula("status", "--admin", "nonsense", check=False).returncode == 2


def test_the_admin_port_answers_no_foreign_name_and_takes_no_change(child):
    def status_of(host, method="GET"):
        with Client(child.admin) as client:
            return client.request(method, "/status", {"Host": host}).status
    for host in child.admin, "localhost:8000", "LOCALHOST", "[::1]:1":
        assert status_of(host) == 200
    for host in f"rebound.test:{child.admin.port}", "127.0.0.1.rebound.test", "localhost.test":
        assert status_of(host) == 421
    for method in "POST", "PUT", "DELETE":
        assert status_of(child.admin, method) == 501
    assert "default-src 'none'" in child.admin_get("/").headers["Content-Security-Policy"]


@pytest.mark.interop
def test_promtool_accepts_the_metrics(cluster):
    for node in cluster.child, cluster.parent:
        metrics = node.admin_get("/metrics").text
        assert "spirula_saved_bytes_total" in metrics
        run("promtool", "check", "metrics", input=metrics)


def log_each_route(cluster, site, origin):
    resource = origin.object()
    cluster.publish(resource)
    for child in cluster.children * 2:
        child.fetch(resource)
    cluster.child.fetch(origin.object())
    owned = origin.object()
    for child in site.children:
        child.fetch(owned)


def log_each_result(node, origin):
    date = "Sat, 01 Jan 2000 00:00:00 GMT"
    fresh = origin.object(headers={"Last-Modified": date})
    node.fetch(fresh)
    node.wait_holds(fresh.url)
    for headers in {"If-None-Match": fresh.etag}, {"If-Modified-Since": date}:
        node.get(fresh.url, headers)
    fresh.body = b"changed"
    node.get(fresh.url, {"Cache-Control": "no-cache"})

    stale = origin.object(headers={"Cache-Control": "max-age=10", "Age": 20})
    for body in b"first", b"first", b"second":
        stale.body = body
        node.fetch(stale)
        wait_until(lambda: node.get(stale.url, ANY_COPY).body == body, "the copy to be stored")
    origin.script(CLOSE, path=stale.path)
    node.get(stale.url)

    node.get(f"http://{origin.address.host}:25/")
    node.get(origin.object(headers={"Content-Type": HOSTILE}, path=f"/{HOSTILE}").url)
    with node.connect() as client:
        assert client.open(str(origin.address), method="CONNECT").status == 200
    with node.connect() as client:
        client.send(b"\x16\x03 no request\r\n\r\n")
        client.read_to_close()
    with node.connect() as client:
        client.open(origin.object(pauses={1: Barrier()}).url)
        client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


@pytest.mark.interop
def test_calamaris_reads_every_kind_of_line(cluster, shared_cluster, start_node, origin):
    site = shared_cluster(children=4, cooperation="hash")
    node = start_node(memory_size=0, connect_ports=origin.address.port)
    log_each_route(cluster, site, origin)
    log_each_result(node, origin)
    kinds = set(re.findall(r'"([A-Z][A-Z_]+)"', (ROOT / "proxy/client/report.c").read_text()))
    assert len(kinds) > 15

    def log_with_all_kinds():
        log = "".join(each.access_log_path.read_text().rpartition("\n")[0] + "\n"
                      for each in [node, *cluster.children, *site.children])
        return kinds <= set(re.findall(r" ([A-Z_]+)/", log)) and "_ABORTED/" in log and log
    log = wait_until(log_with_all_kinds, f"lines of the kinds {kinds}")
    for bad_lines in 0, 1:  # the second run shows that it would notice
        report = run("calamaris", "-a", "-n", input=log + "not a line\n" * bad_lines).stdout
        counts = re.findall(r"^(?:lines parsed|invalid lines): +lines +(\d+)", report, re.M)
        assert list(map(int, counts)) == [log.count("\n"), bad_lines]


def test_a_password_in_a_refused_url_stays_out_of_the_log(start_node, origin):
    node = start_node()
    host = str(origin.address)
    for method, scheme, path in ("GET", "http://", "/a@b"), ("CONNECT", "", ""):
        with node.connect() as client:
            client.send(f"{method} {scheme}me:p@ss@{host}{path} HTTP/1.0\r\n\r\n".encode())
            assert client.receive(method).status == 400
    wait_until(lambda: len(node.access_log()) == 2, "both lines")
    assert {line.url for line in node.access_log()} == {f"http://{host}/a@b", host}
