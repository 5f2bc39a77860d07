"""wan_rate. A busy machine only makes things slower, so times are checked only from below."""

import contextlib
import re
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, MIB, request_head, spirula, wait_until
from harness.journal import catch_up
from harness.wire import read_head

# What may come at once: the bucket's savings, its overdraft and one more read.
BURST = 900 * KIB
PREFETCH = {"Connection": "spirula-prefetch"}


@pytest.fixture
def parent(start_node):
    return start_node("parent", store_size="64M")


@contextlib.contextmanager
def taking_at_least(seconds):
    began = time.monotonic()
    yield
    assert time.monotonic() - began >= seconds


def set_rate(child, value):
    lines = [line for line in child.config.read_text().splitlines() if "wan_rate" not in line]
    return child.reload("\n".join([*lines, f"wan_rate = {value}\n"]))


class Download:
    """Reads a response on a thread until the test ends, and counts its bytes."""

    def __init__(self, cleanup, node, resource, headers=None):
        self.size = 0
        self.client = cleanup.enter_context(node.connect())
        self.client.send(request_head("GET", resource.url, headers))
        cleanup.enter_context(ThreadPoolExecutor(1)).submit(self.read)
        cleanup.callback(self.stop)
        wait_until(lambda: self.size, "the download to begin")

    def read(self):
        while piece := self.client.socket.recv(MIB):
            self.size += len(piece)

    def stop(self):
        with contextlib.suppress(OSError):
            self.client.socket.shutdown(socket.SHUT_RDWR)


def shares(downloads, total):
    """How the next `total` bytes are divided."""
    before = [each.size for each in downloads]
    wait_until(lambda: sum(each.size for each in downloads) >= sum(before) + total, "the bytes")
    gains = [each.size - start for each, start in zip(downloads, before)]
    return [gain / sum(gains) for gain in gains]


@pytest.mark.threads
@pytest.mark.parametrize("framing", ["length", "chunked"])
def test_misses_are_capped_together_and_hits_are_not(parent, start_child_of, origin, framing):
    child = start_child_of(parent, wan_rate="2MB/s")
    resources = [origin.object(MIB, framing=framing) for _ in range(3)]
    with taking_at_least((3 * MIB - BURST) / (2 * MIB)), ThreadPoolExecutor(3) as pool:
        assert {each.detail for each in pool.map(child.fetch, resources)} == {"parent"}
    child.wait_holds(resources[0].url)
    before = child.metric("wan_capped_bytes_total")
    assert before >= 3 * MIB
    assert child.fetch(resources[0]).detail == "memory"
    assert child.metric("wan_capped_bytes_total") < before + MIB


def test_small_responses_are_capped_too(parent, start_child_of, origin):
    child = start_child_of(parent, wan_rate="200KB/s", parent_access="http")
    with taking_at_least(1):
        for _ in range(60):
            child.fetch(origin.object(10 * KIB))


@pytest.mark.parametrize("initiator", ["libiscsi", "kernel"])
def test_block_reads_are_capped(parent, configure_node, origin, initiator):
    device = parent.directory / "store" if initiator == "kernel" else None
    child = configure_node("child", parent.as_parent(device=device), wan_rate="2MB/s")
    shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
    child.start()
    resource = origin.object(3 * MIB)
    parent.fetch(resource)
    catch_up(parent, [child])
    with taking_at_least((3 * MIB - BURST) / (2 * MIB)):
        assert child.fetch(resource).detail == "iscsi"


def test_a_tunnel_is_capped(start_node, start_child_of, origin):
    ports = {"connect_ports": origin.address.port}
    child = start_child_of(start_node("parent", **ports), wan_rate="2MB/s", **ports)
    resource = origin.object(3 * MIB)
    with child.connect() as client, taking_at_least((3 * MIB - BURST) / (2 * MIB)):
        client.send(request_head("CONNECT", str(origin.address)))
        assert " 200 " in read_head(client.reader)[0]
        path = "/" + resource.url.split("/", 3)[3]
        assert client.get(path, {"Host": origin.address}).body == bytes(resource.body)


@pytest.mark.slow
@pytest.mark.threads
def test_downloads_share_equally_and_prefetch_is_last(parent, start_child_of, origin, cleanup):
    child = start_child_of(parent, wan_rate="1MB/s", parent_access="http")
    wanted = origin.object(40 * MIB)
    downloads = [Download(cleanup, child, wanted, PREFETCH)]
    downloads += [Download(cleanup, child, origin.object(40 * MIB)) for _ in range(3)]
    prefetch, *others = shares(downloads, 2 * MIB)
    assert 0 < prefetch < 0.12 and min(others) > 0.2
    Download(cleanup, child, wanted)
    # It moves up at its worker's next tick, not at once.
    wait_until(lambda: shares(downloads, MIB)[0] > 0.2, "the prefetch to get an equal share")


@pytest.mark.slow
def test_waiting_for_a_turn_is_no_timeout(parent, start_child_of, origin, cleanup):
    child = start_child_of(parent, wan_rate="256kbit", parent_access="http",
                           upstream_timeout="1s", stall_timeout="200ms")
    busy = Download(cleanup, child, origin.object(40 * MIB))
    wait_until(lambda: busy.size > 100 * KIB, "the download to use up its start")
    with taking_at_least(2):
        assert child.fetch(origin.object(6 * KIB), PREFETCH).detail == "parent"
    assert child.metric("upstream_failures_total") == 0


def test_the_prefetch_mark_stays_at_the_first_node(child, origin):
    resource = origin.object()
    spirula("prefetch", "--config", child.config, "-", input=resource.url)
    assert "spirula-prefetch" not in resource.requests[0].headers.members("Connection")


@pytest.mark.slow
def test_a_reload_reaches_a_download_under_way(parent, start_child_of, origin):
    child = start_child_of(parent, workers=1)
    assert child.status()["wan_rate"] is None
    child.fetch(origin.object(20 * MIB))  # the connection's receive buffer grows
    assert set_rate(child, "1Mbit") is None
    assert child.status()["wan_rate"] == child.metric("wan_rate_bytes_per_second") == 125000
    resource = origin.object(30 * MIB)
    with child.connect() as client:
        response = client.open(resource.url)
        with taking_at_least(0.5):
            response.take(200 * KIB)
        assert "bits or bytes" in set_rate(child, "20")
        assert child.status()["wan_rate"] == 125000
        assert set_rate(child, "unlimited") is None
        assert response.body == bytes(resource.body)
    assert child.metric("wan_rate_bytes_per_second") == 0


def test_the_schedule_is_in_local_time(start_node, monkeypatch):
    monkeypatch.setenv("TZ", "EAST-12")
    hour = (time.gmtime().tm_hour + 12) % 24
    hours = f"{(hour - 1) % 24:02}:00-{(hour + 2) % 24:02}:00"
    child = start_node("child", f'wan_rate = {{"80Mbit", "{hours} 8Mbit"}}\n')
    assert child.status()["wan_rate"] == 1000000
    assert re.search(r"WAN cap +8 Mbit/s", spirula("status", "--config", child.config).stdout)


def test_direct_fallback_is_not_capped(parent, start_child_of, origin):
    child = start_child_of(parent, wan_rate="1Mbit", parent_access="http")
    parent.stop()
    assert child.fetch(origin.object(8 * MIB)).detail == "origin"
    assert child.metric("wan_capped_bytes_total") == 0


def test_check_names_the_line_and_the_fix(tmp_path):
    config = tmp_path / "child.conf"
    config.write_text('wan_rate = {\n"Sat-Sun unlimited",\n"08:00-18:00 20M"\n}\n')
    result = spirula("check", "--config", config, check=False)
    said = " ".join((result.stdout + result.stderr).split())
    assert result.returncode != 0
    assert "child.conf:3" in said and "20Mbit or 20MB/s" in said


def test_the_reads_of_an_abandoned_download_are_few_and_delay_no_stop(parent, start_child_of,
                                                                      origin):
    """At this cap, even those few would take over a minute."""
    child, resource = start_child_of(parent, wan_rate="64kbit"), origin.object(20 * MIB)
    parent.fetch(resource)
    catch_up(parent, [child])
    before = child.metric("block_operations_total", kind="read")
    with child.connect() as client:
        assert client.open(resource.url).detail == "iscsi"
    assert child.metric("block_operations_total", kind="read") - before < 14
    child.stop()
