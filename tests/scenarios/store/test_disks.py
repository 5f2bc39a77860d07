"""A child with several disks spreads objects over them, and outlives those that fail."""

import os
import resource as limits

import pytest

from harness import KIB, MIB, run, wait_until


@pytest.fixture
def paths(tmp_path):
    return [tmp_path / name for name in ("a", "b", "c")]


def listed(paths):
    return ", ".join(map(str, paths))


@pytest.fixture
def start_on(start_node):
    return lambda paths: start_node(store=listed(paths), store_size="32M", memory_size=0)


def restart_on(node, paths):
    node.stop()
    old, node.settings["store"] = node.settings["store"], listed(paths)
    node.config.write_text(node.config.read_text().replace(f'"{old}"', f'"{listed(paths)}"'))
    node.start()


def stores(node):
    return {store["path"]: store for store in node.status()["stores"]}


def fill(node, origin, count=60):
    resources = [origin.object(20 * KIB) for _ in range(count)]
    for resource in resources:
        node.fetch(resource)
    return resources


def held(node, resources):
    return sum(node.holds(resource.url) for resource in resources)


def assert_goes_on_without(node, path, origin, cause):
    wait_until(lambda: stores(node)[str(path)]["dropped"], f"{path} to be dropped")
    assert cause in stores(node)[str(path)]["failure"]
    assert f"dropping the store {path}" in node.log()
    assert held(node, fill(node, origin, 30)) == 30


def test_order_does_not_matter_and_a_lost_disk_costs_only_its_share(start_on, paths, origin):
    node = start_on(paths)
    resources = fill(node, origin)
    restart_on(node, paths[::-1])
    assert held(node, resources) == len(resources)
    share = stores(node)[str(paths[0])]["records"]
    restart_on(node, paths[1:])
    assert 0 < share == len(resources) - held(node, resources)


@pytest.mark.slow
@pytest.mark.parametrize("meanwhile", [slice(0, 3), slice(1, 2)], ids=["added", "absent"])
def test_a_change_of_disks_undoes_no_removal(start_on, paths, origin, meanwhile):
    node = start_on(paths[:2])
    resources = fill(node, origin)
    restart_on(node, paths[meanwhile])
    for resource in resources:
        assert node.request("DELETE", resource.url).status == 200
    restart_on(node, paths[:2])
    assert held(node, resources) == 0


def test_a_disk_that_does_not_open_is_left_out(start_on, paths, origin):
    paths[0].write_bytes(b"precious")
    assert_goes_on_without(start_on(paths), paths[0], origin, "not a Spirula store")
    assert paths[0].read_bytes() == b"precious"


@pytest.mark.threads
def test_a_disk_that_cannot_be_read_is_dropped(start_on, paths, origin):
    node = start_on(paths[:2])
    resources = fill(node, origin)
    node.restart()
    os.truncate(paths[0], 64 * KIB)
    assert 0 < held(node, resources) < len(resources)
    assert_goes_on_without(node, paths[0], origin, "cannot read")


def test_a_disk_that_lost_its_removals_starts_empty(start_on, paths, origin):
    node = start_on(paths[:1])
    resource, = fill(node, origin, 1)
    node.restart()
    node.process.rlimit(limits.RLIMIT_FSIZE, (16 * KIB, 16 * KIB))
    node.request("DELETE", resource.url)
    assert not node.restart().holds(resource.url)
    assert "may have missed removals" in node.log()


@pytest.mark.slow
@pytest.mark.root
def test_a_full_disk_is_dropped(cleanup, start_on, paths, origin):
    paths[0].mkdir()
    mounted = run("mount", "-t", "tmpfs", "-o", f"size={2 * MIB}", "tmpfs", paths[0], check=False)
    if mounted.returncode != 0:
        pytest.skip(f"needs to mount a tmpfs: {mounted.stderr}")
    cleanup.callback(run, "umount", paths[0])
    node = start_on([paths[0] / "store", paths[1]])
    node.fetch(origin.object(12 * MIB))
    assert_goes_on_without(node, paths[0] / "store", origin, "No space")
