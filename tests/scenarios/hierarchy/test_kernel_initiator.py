"""A child that reads the parent's LUN as a device, as with open-iscsi."""

import contextlib
import fcntl
import os
import shutil
import struct

import psutil
import pytest

from harness import processes, wait_until
from harness.guest import HOST, guest
from harness.journal import catch_up
from harness.loopback import free_address
from harness.node import Node, config_lines
from harness.programs import run

MIB = 1 << 20
LOOP_SET_STATUS64, LOOP_GET_STATUS64 = 0x4C04, 0x4C05


@pytest.fixture
def parent(start_node):
    return start_node("parent", store_size="32M")


@pytest.fixture
def start_reader(parent, configure_node):
    def start(device, ready=True):
        child = configure_node("child", parent.as_parent(device=device))
        shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
        return child.start(ready)
    return start


def stored(parent, child, resource):
    parent.fetch(resource)
    catch_up(parent, [child])
    return resource


def is_up(child):
    return child.status()["parents"][0]["sessions_up"] == 1


def test_a_device_may_be_absent_at_start(parent, start_reader, origin, tmp_path):
    child = start_reader(tmp_path / "lun", ready=False)
    wait_until(lambda: "lun: No such file" in child.log(), "the child to say what is wrong")
    assert not child.status()["ready"]
    assert child.fetch(origin.object()).detail == "parent"
    (tmp_path / "lun").symlink_to(parent.directory / "store")
    for size in 1, 6000, 3 * MIB:
        assert child.fetch(stored(parent, child, origin.object(size))).detail == "iscsi"
    assert child.status()["ready"]
    assert child.metric("iscsi_logins_total") == 0


@pytest.mark.slow
@pytest.mark.root
def test_a_block_device_may_vanish_and_come_back(parent, start_reader, origin, cleanup):
    device = run("losetup", "--find", "--show", "--read-only", "--sector-size", 4096,
                 parent.directory / "store").stdout.strip()
    cleanup.callback(run, "losetup", "--detach", device)
    child = start_reader(device)
    first, second, third = (stored(parent, child, origin.object()) for _ in range(3))
    assert child.fetch(first).detail == "iscsi"

    with _emptied(device):
        assert child.fetch(second).detail == "parent"
        assert not is_up(child)
    catch_up(parent, [child])
    assert child.fetch(third).detail == "iscsi"


@contextlib.contextmanager
def _emptied(device):
    """Moves a loop device's start past the end of its file, which leaves it no blocks."""
    def set_offset(offset):
        with open(device, "rb") as file:
            status = bytearray(232)  # struct loop_info64
            fcntl.ioctl(file, LOOP_GET_STATUS64, status)
            struct.pack_into("Q", status, 24, offset)
            fcntl.ioctl(file, LOOP_SET_STATUS64, status)
    set_offset(1 << 40)
    yield
    set_offset(0)


def test_a_device_that_never_opens_holds_up_neither_clients_nor_the_exit(
        start_reader, origin, tmp_path):
    os.mkfifo(tmp_path / "lun")
    child = start_reader(tmp_path / "lun", ready=False)
    assert child.fetch(origin.object()).detail == "parent"
    assert not is_up(child)
    child.stop()


@pytest.mark.interop
@pytest.mark.optimised
def test_a_child_reads_through_open_iscsi(parent, origin, tmp_path):
    http, admin = free_address(), free_address()
    portal = parent.settings["iscsi_listen"]
    settings = config_lines({
        "http_listen": f"0.0.0.0:{http.port}", "admin_listen": f"0.0.0.0:{admin.port}",
        "allow_clients": "10.0.2.0/24, 127.0.0.0/8", "allow_destinations": "127.0.0.0/8",
        "state_dir": "/var/spirula", "secret_file": "/secret", "access_log": "/var/access.log",
        "store_size": 0, "memory_size": "32M", "workers": 1})
    files = {
        "child.conf": settings + parent.as_parent(device="/dev/sda").replace(portal.host, HOST),
        "secret": parent.settings["secret_file"].read_text()}
    script = f"""
        iscsid
        attach-lun /child.conf {HOST}:{portal.port} {parent.settings["iscsi_target"]}
        attach-lun /child.conf {HOST}:{portal.port} {parent.settings["iscsi_target"]}
        spirula-child --config /child.conf"""
    child = Node("child", tmp_path / "child.conf", http, admin, tmp_path / "access.log")

    with guest(tmp_path, script, files, serves=[http, admin],
               reaches=[portal, parent.http, parent.settings["control_listen"]]) as qemu:
        def has_booted():
            assert qemu.poll() is None, "the guest gave up"
            return "control channel is up" in (tmp_path / "console.log").read_text(errors="replace")
        wait_until(has_booted, "the guest to boot", timeout=120)
        wait_until(lambda: child.status()["ready"], "the child to read the LUN")
        for size in 6000, MIB:
            assert child.fetch(stored(parent, child, origin.object(size))).detail == "iscsi"

        during, after = (stored(parent, child, origin.object()) for _ in range(2))
        with processes.frozen(psutil.Process(parent.status()["tgtd"]["pid"])):
            assert child.fetch(during).detail == "parent"
            wait_until(lambda: not is_up(child), "the child to give the device up")
        catch_up(parent, [child])
        assert child.fetch(after).detail == "iscsi"
