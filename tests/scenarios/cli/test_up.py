"""`spirula up`: a whole cluster from one command."""

import signal

import pytest

from harness import processes, run, spirula, wait_until


def test_the_manifest_and_the_banner_say_how_to_use_the_cluster(cluster, origin):
    common = {"pid", "http", "admin", "config", "access_log"}
    assert set(cluster.manifest["parent"]) >= common | {"iscsi"}
    assert [set(entry) >= common | {"icp"} for entry in cluster.manifest["children"]] == [True] * 2
    wait_until(lambda: "curl " in cluster.output(), "a curl line")
    assert str(cluster.child.http) in cluster.output()
    resource = origin.object(b"hello")
    assert run("curl", "-qfsx", f"http://{cluster.child.http}", resource.url).stdout == "hello"


def test_every_child_is_a_sibling_of_every_other(start_cluster, origin):
    cluster = start_cluster(children=3)
    for holder, asker in (0, 2), (2, 1), (1, 0):
        resource = origin.object()
        cluster.children[holder].fetch(resource)
        cluster.children[holder].wait_holds(resource.url)
        assert cluster.children[asker].fetch(resource).detail == "sibling"


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM], ids=lambda how: how.name)
def test_a_signal_stops_everything_and_the_stores_reopen(start_cluster, origin, how):
    cluster = start_cluster(children=1)
    at_child, at_parent = origin.object(), origin.object()
    cluster.child.fetch(at_child)
    cluster.parent.fetch(at_parent)
    running = [cluster.tgtd(), *(node.process for node in cluster.nodes)]
    cluster.stop(how)
    assert not any(map(processes.is_alive, running))

    cluster.start()
    assert cluster.child.fetch(at_child).detail == "disk"
    assert cluster.child.fetch(at_parent).detail == "iscsi"


def test_the_others_run_on_when_a_node_dies(start_cluster, origin):
    cluster = start_cluster()
    cluster.children[1].crash()
    assert cluster.child.fetch(origin.object()).detail == "parent"
    assert cluster.launcher.poll() is None


def test_a_crashed_parent_leaves_no_tgtd_behind(start_cluster):
    cluster = start_cluster(children=1)
    tgtd = cluster.tgtd()
    cluster.parent.crash()
    cluster.child.stop()
    cluster.launcher.terminate()
    processes.wait_gone(tgtd)


def test_a_folder_in_use_is_refused(cluster, origin):
    second = spirula("up", "--dir", cluster.directory, "--port", 0, check=False, timeout=30)
    assert second.returncode != 0 and str(cluster.directory) in second.stderr
    cluster.child.fetch(origin.object())


@pytest.mark.parametrize("setting", ["no_such_option=1", "memory_size=plenty", "memory_size"])
def test_a_bad_setting_is_named(tmp_path, setting):
    result = spirula("up", "--dir", tmp_path, "--port", 0, "--set", setting, check=False,
                     timeout=30)
    assert result.returncode != 0 and setting.partition("=")[0] in result.stderr
