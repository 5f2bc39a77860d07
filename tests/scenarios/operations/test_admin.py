"""What a daemon tells its administrator."""

import re

import pytest

from harness import run, wait_until

SAMPLE = re.compile(r'(spirula_\w+)(\{\w+="[^"]*"(,\w+="[^"]*")*\})? -?[\d.e+]+')


def test_metrics_are_in_the_prometheus_format(cluster):
    for node in cluster.nodes:
        response = node.admin_get("/metrics")
        assert response.headers["Content-Type"].startswith("text/plain")
        types = re.findall(r"^# TYPE (\w+) (?:counter|gauge|histogram)$", response.text, re.M)
        assert len(types) == len(set(types)) > 10
        for line in response.text.splitlines():
            if not line.startswith("#"):
                name = SAMPLE.fullmatch(line)[1]
                assert name in types or name.rpartition("_")[0] in types


def test_counters_count_exactly(start_node, origin):
    node, resource = start_node(), origin.object()
    with node.connect() as client:
        assert [client.get(resource.url).detail for _ in range(3)] == ["origin", "memory", "memory"]
    wait_until(lambda: node.metric("connections") == 0, "the connection to close")
    assert node.metric("requests_total") == 3
    assert node.metric("connections_total") == 1
    assert node.metric("responses_total", tier="origin") == 1
    assert node.metric("responses_total", tier="memory") == 2
    assert node.metric("response_bytes_total", tier="memory") >= 2 * len(resource.body)


def test_status_describes_the_hierarchy(cluster):
    for node in cluster.nodes:
        status = node.status()
        assert status["ready"] and len(status["stores"]) == 1 and status["counters"]
        assert node.admin_get("/healthz").status == 200
        assert node.admin_get("/nothing").status == 404
    assert cluster.tgtd().name() == "tgtd"
    assert cluster.parent.status()["tgtd"]["owned"]
    assert len(cluster.parent.status()["children"]) == 2
    [link] = cluster.child.status()["parents"]
    assert link["sessions_up"] > 1 and link["control"] and link["replica"]


def test_a_miss_is_logged_with_its_origin(cluster, origin):
    resource = origin.object()
    cluster.parent.fetch(resource)
    [line] = cluster.parent.logged(resource.url)
    assert (line.result, line.hierarchy) == ("TCP_MISS/200", f"HIER_DIRECT/{origin.address.host}")


@pytest.mark.threads
def test_no_log_line_is_lost_at_a_stop(start_node, origin):
    node, resource = start_node(), origin.object(100)
    with node.connect() as client:
        assert len(list(client.pipeline([resource.url] * 200))) == 200
    node.stop()
    assert len(node.access_log()) == 200


@pytest.mark.parametrize("settings", [{"no_such_option": 1}, {"memory_size": "plenty"}])
def test_a_bad_config_is_refused_by_file_and_option(configure_node, settings):
    node = configure_node("child", **settings)
    result = run("spirula-child", "--config", node.config, check=False, timeout=30)
    assert result.returncode != 0
    assert str(node.config) in result.stderr and next(iter(settings)) in result.stderr


def test_a_port_in_use_is_named(configure_node, origin):
    node = configure_node("child", http_listen=origin.address)
    result = run("spirula-child", "--config", node.config, check=False, timeout=30)
    assert result.returncode != 0 and str(origin.address) in result.stderr
