"""What is under way when a purge comes must not bring the old version back."""

import psutil
import pytest

from harness import KIB, MIB, Barrier, Body, processes, request_head, response_head, wait_until
from harness.journal import catch_up
from harness.purging import purge

SCOPES = pytest.mark.parametrize("options", [[], ["--prefix"]], ids=["url", "prefix"])


@SCOPES
@pytest.mark.parametrize("size", [6 * KIB, MIB])
def test_a_purge_in_the_middle_of_a_body(cluster, origin, options, size):
    barrier = Barrier()
    resource = origin.object(size, pauses={size // 2: barrier})
    old = resource.body
    with cluster.child.connect() as client:
        early = client.open(resource.url)
        early.take(size // 4)
        resource.headers["ETag"] = resource.etag
        resource.body, resource.pauses = Body(size), {}
        purge(cluster.parent, resource.url, *options)
        cluster.child.fetch(resource)
        barrier.release()
        assert early.body == old
    for node in cluster.nodes:
        node.fetch(resource)


@SCOPES
def test_a_purge_before_the_head_has_come(cluster, origin, options):
    barrier = Barrier()
    head = response_head(200, {"Cache-Control": "max-age=3600", "Content-Length": MIB,
                               "ETag": '"unchanged"', "Accept-Ranges": "bytes"})
    old, new = Body(MIB), Body(MIB)
    script = origin.script(barrier, head, old)
    with cluster.child.connect() as early, cluster.child.connect() as late:
        early.send(request_head("GET", script.url))
        barrier.wait_for()
        script.steps = [head, new]
        purge(cluster.parent, script.url, *options)
        late.send(request_head("GET", script.url))
        barrier.release()
        assert early.receive().body in (old, new)
        assert late.receive().body == new
    assert all(node.get(script.url).body == new for node in cluster.nodes)


@SCOPES
def test_a_purge_during_a_block_read_and_its_read_ahead(start_node, start_child_of, origin,
                                                        options):
    parent = start_node("parent")
    first, cold = start_child_of(parent), start_child_of(parent)
    page, image = origin.object(path="/page"), origin.object(path="/image")
    first.fetch(page)
    first.fetch(image, {"Referer": page.url})
    wait_until(lambda: cold.status()["parents"][0]["replica"]["notes"] >= 2, "the companions")
    catch_up(parent, [cold])
    with cold.connect() as early, cold.connect() as late:
        with processes.frozen(psutil.Process(parent.status()["tgtd"]["pid"])):
            early.send(request_head("GET", page.url))
            wait_until(lambda: cold.metric("read_ahead_records_total"), "the reads to start")
            for resource in page, image:
                resource.body = Body(100)
                purge(parent, resource.url, *options)
            late.send(request_head("GET", page.url))
        early.receive().take()
        assert late.receive().body == page.body
    cold.fetch(image)
    cold.fetch(page)


@SCOPES
@pytest.mark.parametrize("cooperation", ["icp", "hash"])
def test_a_sibling_that_has_not_applied_it(start_node, configure_node, origin, options,
                                           cooperation):
    """The laggard reaches the parent by HTTP alone, so it never hears of the purge."""
    parent = start_node("parent")
    current = configure_node("child", parent.as_parent(), cooperation=cooperation,
                             secret_file=parent.settings["secret_file"])
    laggard = configure_node("child", parent.as_parent() + current.as_sibling(),
                             cooperation=cooperation, parent_access="http",
                             secret_file=parent.settings["secret_file"])
    current.config.write_text(current.config.read_text() + laggard.as_sibling())
    laggard.start()
    current.start()

    def held_by_laggard():
        resource = origin.object(MIB, path=f"/{len(origin.requests)}/a")
        laggard.fetch(resource)
        return (laggard.holds(resource.url) and current.fetch(resource).detail == "sibling"
                and resource)
    resource = wait_until(held_by_laggard, "an object that comes from the sibling")
    resource.headers["ETag"] = resource.etag
    old, resource.body = resource.body, Body(MIB)
    purge(parent, resource.url, *options)
    assert current.get(resource.url, {"Range": "bytes=0-9"}).body == resource.body[0:10]
    current.fetch(resource)
    assert laggard.get(resource.url).body == old
