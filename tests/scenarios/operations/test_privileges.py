"""Running without root."""

import pwd
import tempfile
from pathlib import Path

import psutil
import pytest

from harness import Address, MIB, own_host, run
from harness.journal import catch_up

NOBODY = pwd.getpwnam("nobody")


@pytest.fixture
def open_folder(cleanup):
    """One that any user can reach, which pytest's are not."""
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    folder.chmod(0o755)
    return folder


def assert_unprivileged(process):
    assert set(process.uids()) == {NOBODY.pw_uid} and set(process.gids()) == {NOBODY.pw_gid}
    for thread in process.threads():
        status = Path(f"/proc/{process.pid}/task/{thread.id}/status").read_text()
        fields = dict(line.split(":", 1) for line in status.splitlines())
        assert int(fields["CapPrm"], 16) == 0 and "0" not in fields["Groups"].split()


@pytest.mark.root
def test_a_cluster_binds_low_ports_and_then_runs_as_the_user(configure_node, open_folder, origin):
    def configure(role, text=""):
        state = open_folder / role
        host = own_host()
        return configure_node(role, text, host=host, user="nobody", state_dir=state,
                              http_listen=Address(host, 81), admin_listen=Address(host, 82),
                              access_log=state / "access.log",
                              secret_file=open_folder / "parent" / "secret")
    parent = configure("parent").start()
    child = configure("child", parent.as_parent()).start()
    resource = origin.object(MIB)
    parent.fetch(resource)
    catch_up(parent, [child])
    assert child.fetch(resource).detail == "iscsi"
    for process in parent.process, child.process, psutil.Process(parent.status()["tgtd"]["pid"]):
        assert_unprivileged(process)
    assert {path.stat().st_uid for path in open_folder.rglob("*")} == {NOBODY.pw_uid}
    assert "running as root" not in child.log()


@pytest.mark.root
def test_root_is_warned(child):
    assert "warning: running as root; set `user`" in child.log()


def test_an_unknown_user_is_refused(configure_node):
    node = configure_node("child", user="no-such-account")
    result = run("spirula-child", "--config", node.config, check=False)
    assert result.returncode == 1 and 'no account named "no-such-account"' in result.stderr
