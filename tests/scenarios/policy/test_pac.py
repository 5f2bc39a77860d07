"""Browsers spread over a site's children by a script that each child serves."""

from collections import Counter

import pytest

from harness.client import Client
from harness.programs import run

URLS = [f"http://www.example.org/page/{number}" for number in range(600)]


def script_of(node, path="/proxy.pac", host=None):
    with Client(node.http) as client:
        return client.get(path, {"Host": host or node.http})


@pytest.fixture
def evaluate(tmp_path):
    """The list of routes that a real PAC engine gives for each URL."""
    def routes(script, urls):
        (tmp_path / "proxy.pac").write_text(script.text)
        (tmp_path / "urls").write_text("".join(f"{url}\n" for url in urls))
        output = run("pactester", "-p", tmp_path / "proxy.pac", "-f", tmp_path / "urls").stdout
        return [line.split(" : ")[1].split("; ") for line in output.splitlines()]
    return routes


@pytest.mark.interop
def test_urls_spread_evenly_and_fail_over_to_every_child(cluster, evaluate):
    script = script_of(cluster.child)
    assert script.headers["Content-Type"] == "application/x-ns-proxy-autoconfig"
    routes = evaluate(script, URLS)
    proxies = {f"PROXY {child.http}" for child in cluster.children}
    assert all(set(route[:-1]) == proxies and route[-1] == "DIRECT" for route in routes)
    assert min(Counter(route[0] for route in routes)[proxy] for proxy in proxies) > 230
    assert evaluate(script_of(cluster.children[1], "/wpad.dat"), URLS) == routes
    assert evaluate(script, ["http://intranet/", "ftp://example.org/"]) == [["DIRECT"]] * 2


def test_a_host_field_cannot_add_to_the_script(child):
    response = script_of(child, host="x';alert(1);'")
    assert response.status == 400 or "alert(" not in response.text


def test_a_parent_serves_no_script(cluster):
    assert script_of(cluster.parent).status == 404
