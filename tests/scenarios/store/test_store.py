"""Stores survive restarts, reuse their space, and never yield a wrong byte."""

import collections
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, MIB, SLICE, Body, run
from harness.frames import flip, frames
from harness.journal import catch_up

SIZES = [6 * KIB, 100 * KIB, 3 * SLICE + 1]


@pytest.mark.parametrize("role", ["child", "parent"])
def test_a_restart_reopens_the_store(start_node, origin, role):
    node = start_node(role)
    resources = [origin.object(size) for size in SIZES]
    for resource in resources:
        node.fetch(resource)
    node.restart()
    assert {node.fetch(resource).detail for resource in resources} == {"disk"}
    assert len(origin.requests) == len(resources)


def test_a_new_child_learns_what_the_parent_stored_before_it(start_node, start_child_of, origin):
    parent = start_node("parent")
    resource = origin.object()
    parent.fetch(resource)
    parent.restart()
    assert start_child_of(parent).fetch(resource).detail == "iscsi"


@pytest.mark.slow
@pytest.mark.root
def test_a_block_device_can_be_the_store(cleanup, tmp_path, start_node, start_child_of, origin):
    backing = tmp_path / "disk"
    with backing.open("wb") as file:
        file.truncate(64 * MIB)
    cleanup.callback(backing.unlink)
    attached = run("losetup", "--find", "--show", backing, check=False)
    if attached.returncode != 0:
        pytest.skip(f"needs a loop device: {attached.stderr}")
    device = attached.stdout.strip()
    cleanup.callback(run, "losetup", "--detach", device)

    parent = start_node("parent", store=device)
    child = start_child_of(parent)
    resource = origin.object(MIB)
    parent.fetch(resource)
    catch_up(parent, [child])
    assert child.fetch(resource).detail == "iscsi"
    assert parent.restart().fetch(resource).detail == "disk"


@pytest.mark.parametrize("role", ["child", "parent"])
def test_a_foreign_file_is_refused_and_left_alone(configure_node, tmp_path, role):
    precious, content = tmp_path / "thesis.tar", Body(32 * MIB)
    precious.write_bytes(bytes(content))
    node = configure_node(role, store=precious)
    result = run(f"spirula-{role}", "--config", node.config, check=False, timeout=30)
    assert result.returncode == 1 and str(precious) in result.stderr
    assert precious.read_bytes() == content


def damage(store, size):
    """Flips a bit of the only stored body of this size, or of its middle slice."""
    records = [frame for frame in frames(store) if 0 < frame.length - min(size, SLICE) < KIB]
    flip(store, records[len(records) // 2].offset + 3000)


@pytest.mark.parametrize("size", [6 * KIB, 3 * SLICE])
def test_a_damaged_record_on_the_lun_is_a_miss(start_cluster, origin, size):
    cluster = start_cluster(children=1, store_size="32M")
    damaged, sound = origin.object(size), origin.object(size)
    cluster.publish(damaged)
    damage(cluster.parent.directory / "store", size)
    cluster.publish(sound)
    cluster.child.fetch(damaged)
    assert cluster.parent.logged(damaged.url, count=2)
    assert cluster.child.fetch(sound).detail == "iscsi"


@pytest.mark.parametrize("size", [6 * KIB, 3 * SLICE])
def test_a_damaged_record_on_disk_is_a_miss(start_node, origin, size):
    node = start_node(store_size="32M")
    resource = origin.object(size)
    node.fetch(resource)
    node.stop()
    damage(node.directory / "store", size)
    node.start().fetch(resource)
    assert len(resource.requests) == 2


@pytest.mark.slow
@pytest.mark.threads
def test_children_serve_no_wrong_byte_while_the_store_is_overwritten(start_cluster, origin):
    """Readers favour the age at which objects are being overwritten."""
    store_size, laps = 16 * MIB, 8
    cluster = start_cluster(memory_size=0, parent={"store_size": store_size},
                            child={"store_size": 0})
    written = [origin.object()]

    def write():
        sizes, total = random.Random(1), 0
        while total < laps * store_size:
            resource = origin.object(sizes.choice(SIZES) + sizes.randrange(KIB))
            cluster.parent.fetch(resource)
            written.append(resource)
            total += len(resource.body)

    def read(number):
        ages, details = random.Random(number), collections.Counter()
        while not writer.done():
            age = int(ages.triangular(0, 65, 35))
            resource = written[max(0, len(written) - 1 - age)]
            details[cluster.children[number % 2].fetch(resource).detail] += 1
        return details

    with ThreadPoolExecutor(5) as pool:
        writer = pool.submit(write)
        details = sum(pool.map(read, range(4)), collections.Counter())
    writer.result()
    assert details["iscsi"] > 50 and details["parent"] > 0, details
    assert (cluster.parent.directory / "store").stat().st_size <= store_size
