"""What a full store keeps."""

import pytest

from harness import KIB, MIB, run, wait_until

STORE_SIZE = 8 * MIB
PAGE = {"Content-Type": "text/html"}


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["s3fifo", "lru"])
def test_an_object_read_only_as_blocks_survives_at_the_parent(start_cluster, origin, policy):
    cluster = start_cluster(children=1, memory_size=0, parent={"store_size": STORE_SIZE},
                            child={"store_size": 0}, store_policy=policy)
    popular, unread = origin.object(), origin.object()
    cluster.publish(popular, unread)
    for _ in range(4 * STORE_SIZE // (2 * MIB)):
        reported = cluster.parent.metric("child_hits_total")
        # A read may meet the record as the cleaner moves it, and is then repeated.
        wait_until(lambda: cluster.child.fetch(popular).detail == "iscsi", "a block read")
        wait_until(lambda: cluster.parent.metric("child_hits_total") > reported, "the report")
        for _ in range(16):
            cluster.parent.fetch(origin.object(128 * KIB))
        # The queue holds two stores' worth, which would otherwise land with no read in between.
        wait_until(lambda: cluster.parent.status()["stores"][0]["queued_puts"] == 0, "the writes")
    assert len(popular.requests) == 1
    assert not cluster.parent.holds(unread.url)


@pytest.mark.parametrize("policy, partition, pages_survive", [
    ("lru", "none", False), ("lru", "type", True), ("size", "none", True)])
def test_videos_push_out_pages_only_if_allowed(start_node, origin, policy, partition,
                                               pages_survive):
    node = start_node(memory_size=0, store_size=STORE_SIZE, store_policy=policy,
                      store_partition=partition)
    pages = [origin.object(headers=PAGE) for _ in range(50)]
    for page in pages:
        node.fetch(page)
    for _ in range(8):
        node.fetch(origin.object(2 * MIB, {"Content-Type": "video/mp4"}))
    wait_until(lambda: node.status()["stores"][0]["queued_puts"] == 0, "the writes")
    assert {node.holds(page.url) for page in pages} == {pages_survive}


def test_a_change_of_policy_keeps_the_store_and_its_types(start_node, origin):
    node = start_node(store_policy="lru")
    page, video = origin.object(headers=PAGE), origin.object(MIB, {"Content-Type": None}, "/a.mp4")
    node.fetch(page), node.fetch(video)
    node.stop()
    node.config.write_text(node.config.read_text().replace(
        '"lru"', '"lfu, text=size"\nstore_partition = "type"'))
    node.start()
    assert {node.fetch(page).detail, node.fetch(video).detail} == {"disk"}
    partitions = node.status()["stores"][0]["partitions"]
    assert {name: (held["policy"], held["records"]) for name, held in partitions.items()} == {
        "text": ("size", 1), "other": ("lfu", 5), "image": ("lfu", 0), "application": ("lfu", 0)}


def test_an_unknown_policy_is_refused(configure_node):
    node = configure_node("child", store_policy="mru")
    result = run("spirula-child", "--config", node.config, check=False, timeout=30)
    assert result.returncode == 1 and 'store_policy: "mru"' in result.stderr
