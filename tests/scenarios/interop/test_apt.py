"""The real apt-get downloads real packages through each tier."""

import shutil

import pytest

from harness import MIB, apt

pytestmark = pytest.mark.interop


def test_packages_cross_from_the_origin_once(start_cluster, origin, tmp_path):
    files = list(apt.repository().iterdir())
    served = {
        file.name: origin.object(
            file.read_bytes(), path=f"/debian/./{file.name}",
            headers={} if file.suffix == ".deb" else {"Cache-Control": "no-cache"})
        for file in files}
    debs = [resource for name, resource in served.items() if name.endswith(".deb")]
    assert len(debs) >= 50 and max(len(deb.body) for deb in debs) > 30 * MIB
    cluster = start_cluster()

    def download_through(node):
        root = tmp_path / "apt"
        got = apt.Apt(root, origin.url("/debian"), node).download(apt.PACKAGES)
        assert len(got) == len(debs)
        shutil.rmtree(root)
        return {node.logged(deb.url)[0].hierarchy.partition("/")[0] for deb in debs}

    assert download_through(cluster.parent) == {"HIER_DIRECT"}
    cluster.catch_up()
    first, second = cluster.children

    before = first.metric("responses_total", tier="iscsi")
    assert download_through(first) == {"PARENT_HIT"}
    assert first.metric("responses_total", tier="iscsi") - before == len(debs)
    for deb in debs:
        first.wait_holds(deb.url)

    assert download_through(second) == {"SIBLING_HIT"}
    assert second.metric("responses_total", tier="sibling") == len(debs)
    assert {len(deb.requests) for deb in debs} == {1}
