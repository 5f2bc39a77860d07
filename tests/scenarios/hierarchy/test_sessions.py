"""What open sessions cost, and what the parent says of its host's TCP."""

import json
import re
import time

import pytest

from harness import wait_until
from harness.programs import ROOT, program, run, spawn
from harness.wait import PATIENCE

PACKET_OVERHEAD = 86  # Ethernet, IPv6, and TCP with timestamps


def wire_bytes(parent):
    """Of all connections to the parent's portal and control port, in both directions."""
    ports = " or ".join(f"src {parent.settings[key]}" for key in ("iscsi_listen", "control_listen"))
    sockets = run("ss", "--tcp", "--info", "--numeric", ports).stdout

    def total(names):
        return sum(map(int, re.findall(rf"\b(?:{names}):(\d+)", sockets)))
    return total("bytes_sent|bytes_received") + PACKET_OVERHEAD * total("segs_in|segs_out")


@pytest.mark.slow
@pytest.mark.optimised
def test_an_idle_child_costs_under_2_kb_a_second(start_node, start_child_of):
    parent = start_node("parent")
    assert start_child_of(parent).status()["parents"][0]["warm"]
    began, before = time.monotonic(), wire_bytes(parent)
    time.sleep(5)  # two rounds of keep-alives
    rate = (wire_bytes(parent) - before) / (time.monotonic() - began)
    print(f"{rate:.0f} bytes a second")
    assert 0 < rate < 2000


def test_too_much_warming_is_refused(configure_node):
    child = configure_node("child", iscsi_warm_size="9M")
    result = run("spirula-child", "--config", child.config, check=False)
    assert result.returncode != 0 and "iscsi_warm_size must be at most 8M" in result.stderr


@pytest.mark.slow
@pytest.mark.root
@pytest.mark.parametrize("portal, tuned, warnings", [
    ("0.0.0.0", False, 2), ("0.0.0.0", True, 0), ("127.0.0.1", False, 0)])
def test_a_parent_warns_of_tcp_settings_that_waste_round_trips(
        configure_node, portal, tuned, warnings):
    """In a network namespace, whose settings are its own."""
    parent = configure_node("parent", iscsi_listen=f"{portal}:3260", store_size="32M", tgtd="own")
    log = parent.directory / "daemon.log"
    script = f"""
        ip link set lo up
        sysctl -q net.ipv4.tcp_congestion_control=reno net.ipv4.tcp_slow_start_after_idle=1
        sysctl -q net.ipv4.tcp_wmem="4096 16384 4194304"
        {f"sysctl -q --load={ROOT}/deploy/sysctl.conf" if tuned else ""}
        exec {program("spirula-parent")} --config {parent.config}"""
    daemon = spawn("unshare", "--net", "sh", "-ec", script, log=log)
    try:
        wait_until(lambda: "exports the store" in parent.log(), f"a start in {log}")
        status = run("nsenter", "--net", "--target", daemon.pid, "curl", "--silent", "--retry", 5,
                     "--retry-connrefused", f"http://{parent.admin}/status").stdout
    finally:
        daemon.terminate()
        assert daemon.wait(PATIENCE) == 0
    shown = json.loads(status)["tcp_warnings"]
    remedies = ["net.ipv4.tcp_slow_start_after_idle=0", 'net.ipv4.tcp_wmem="4096 16384 33554432"']
    assert len(shown) == warnings
    for warning, remedy in zip(shown, remedies):
        assert remedy in warning and warning in parent.log()
