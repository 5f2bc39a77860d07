"""A purge reaches every copy, says whom it reached, and stays in force."""

import pytest

from harness import KIB, MIB, Body, request_head, response_head, wait_until
from harness.purging import LEASING, purge, verdicts, wait_trusting
from harness.routes import ROUTES


def change_silently(resource):
    """New bytes under the old ETag, which no revalidation would notice."""
    resource.headers["ETag"] = resource.etag
    resource.body = Body(len(resource.body))


@pytest.mark.parametrize("at", ["parent", "child"])
@pytest.mark.parametrize("options", [[], ["--prefix"]], ids=["url", "prefix"])
def test_a_purge_reaches_every_route(route, origin, at, options):
    small, sliced, kept = [origin.object(size, path=path) for size, path in
                           [(6 * KIB, "/a/small"), (MIB, "/a/sliced"), (6 * KIB, "/a")]]
    for resource in small, sliced, kept:
        route.prime(resource)
    change_silently(small)
    change_silently(sliced)
    # A child that reaches its parent by HTTP alone cannot pass a purge on.
    node = route.node if at == "child" and route.name != "parent" else route.cluster.parent
    for url in [origin.url("/a/")] if options else [small.url, sliced.url]:
        purge(node, url, *options)
    part = route.node.get(sliced.url, {"Range": "bytes=600000-600999"})
    assert part.body == sliced.body[600000:601000]
    for reader in route.cluster.nodes:
        reader.fetch(small)
        reader.fetch(sliced)
    assert route.node.fetch(kept).detail == route.name
    assert len(small.requests) == 2 and len(kept.requests) == 1


@pytest.mark.threads
def test_a_purge_takes_every_variant(cluster, origin):
    resource = origin.object(headers={"Vary": "Accept-Language"})
    asks = [(node, {"Accept-Language": language})
            for node in cluster.nodes for language in ("de", "fr", "it")]
    for _ in range(2):
        for node, headers in asks:
            node.fetch(resource, headers)
        change_silently(resource)
        purge(cluster.child, resource.url)
    assert not any(node.holds(resource.url, headers) for node, headers in asks)


@pytest.mark.threads
def test_an_unsafe_method_invalidates_at_the_other_children(cluster, origin):
    resource = origin.object()
    writer, other = cluster.children
    cluster.publish(resource)
    other.fetch(resource)
    resource.body = Body(200)
    writer.request("PUT", resource.url, body=b"x")
    wait_until(lambda: other.get(resource.url).body == resource.body, "the new copy")


def test_purge_needs_the_nodes_own_token(cluster, origin):
    resource = origin.object()
    child, other = cluster.children
    child.fetch(resource)
    token, others = ((node.directory / "token").read_text().strip() for node in (child, other))
    for credentials in None, "Bearer", f"Bearer {others}", f"Bearer {token[:-1]}", f"Basic {token}":
        assert child.request("PURGE", resource.url, {"Authorization": credentials}).status == 403
    authorised = {"Authorization": f"Bearer {token}"}
    assert child.request("PURGE", resource.url, {**authorised, "Purge-Scope": "all"}).status == 400
    assert child.holds(resource.url)
    assert child.request("PURGE", resource.url, authorised).status == 200
    assert not child.holds(resource.url) and len(resource.requests) == 1


def test_allow_purge_admits_an_address_but_not_what_it_forwards(start_node, origin):
    node, resource = start_node(allow_purge="127.0.0.77"), origin.object()
    node.fetch(resource)
    for source, headers, status in [("127.0.0.78", {}, 403), ("127.0.0.77", {"Via": "1.1 a"}, 403),
                                    ("127.0.0.77", {}, 200)]:
        with node.connect(source=source) as client:
            assert client.request("PURGE", resource.url, headers).status == status
        assert node.holds(resource.url) == (status == 403)


def test_the_command_says_why_it_failed(start_cluster, origin):
    cluster = start_cluster(children=1)
    child = cluster.child

    def failure(node, url=origin.url("/a")):
        result = purge(node, url, check=False)
        assert result.returncode == 1
        return result.stdout + result.stderr
    assert "ftp://example.org/" in failure(child, "ftp://example.org/")
    assert "percent-encode" in failure(child, origin.url("/a b"))
    cluster.parent.stop()
    assert "is it running?" in failure(cluster.parent)
    assert "Not final" in (output := failure(child)) and "cannot be reached" in output
    (child.directory / "token").write_text("not the token that it read")
    assert "refused the token" in failure(child)
    (child.directory / "token").unlink()
    assert f"{child.directory}/token" in failure(child)


def test_a_child_without_a_control_channel_says_that_it_purged_only_itself(shared_cluster, origin):
    cluster, resource = shared_cluster(**ROUTES["parent"]), origin.object()
    cluster.child.fetch(resource)
    result = purge(cluster.child, resource.url, check=False)
    assert result.returncode == 1 and "purged here only" in result.stdout
    assert not cluster.child.holds(resource.url) and cluster.parent.holds(resource.url)


@pytest.mark.slow
def test_the_report_names_who_answered_and_a_silent_child_catches_up(start_cluster, origin):
    cluster = start_cluster(**LEASING)
    present, silent = cluster.children
    names = [child.status()["name"] for child in cluster.children]
    resource = origin.object(path="/leased/a")
    assert verdicts(purge(present, resource.url)) == dict.fromkeys(names, "acknowledged")
    silent.fetch(resource)
    resource.body = Body(100)
    with silent.frozen():
        report = verdicts(purge(present, resource.url))
    silent.fetch(resource)
    assert report == dict(zip(names, ["acknowledged", "volume lease ran out"]))


@pytest.mark.parametrize("options", [[], ["--prefix"]], ids=["url", "prefix"])
def test_a_purge_outlives_a_crash_of_every_node(start_cluster, origin, options):
    cluster = start_cluster(children=1, sync_interval="1h")
    purged, kept = origin.object(MIB), origin.object(path="/kept")
    for resource in purged, kept:
        cluster.child.fetch(resource)
    for node in cluster.nodes:
        wait_until(lambda: node.status()["stores"][0]["records"] >= 6, "the records")
    change_silently(purged)
    purge(cluster.child, purged.url, *options)
    for node in cluster.nodes:
        node.crash()
    # The child comes back alone, so nobody can tell it again.
    for node in cluster.nodes:
        node.start(ready=False)
        assert node.holds(kept.url) and not node.holds(purged.url)
    cluster.child.fetch(purged)


@pytest.fixture
def absence(start_cluster, origin):
    """A cluster whose child has stopped, and two objects on its disk."""
    cluster = start_cluster(children=1, **LEASING)
    resources = origin.object(path="/changed"), origin.object(path="/kept")
    for resource in resources:
        cluster.child.fetch(resource)
    cluster.child.stop()
    resources[0].body = Body(100)
    return cluster, *resources


def test_a_child_that_was_away_applies_what_it_missed(absence):
    cluster, changed, kept = absence
    assert list(verdicts(purge(cluster.parent, changed.url)).values()) == ["volume lease ran out"]
    wait_trusting(cluster.child.start())
    cluster.child.fetch(changed)
    assert cluster.child.fetch(kept).detail == "disk"


def assert_revalidates(child, changed, kept):
    wait_trusting(child.start())
    assert not child.holds(kept.url)
    child.fetch(changed)
    child.fetch(kept)
    assert child.holds(kept.url)


@pytest.mark.slow
def test_a_child_revalidates_when_the_parent_has_forgotten_what_it_missed(absence, origin):
    cluster, changed, kept = absence
    parent = cluster.parent
    purge(parent, changed.url)
    filler = origin.script(response_head(204), path="/leased/filler")
    with parent.connect() as client:
        for batch in range(41):
            client.send(b"".join(request_head("DELETE", f"{filler.url}?{batch}-{number}")
                                 for number in range(100)))
            for _ in range(100):
                client.receive().take()
    assert_revalidates(cluster.child, changed, kept)


def test_a_child_revalidates_when_the_parent_has_lost_its_store(absence):
    cluster, changed, kept = absence
    cluster.parent.stop()
    (cluster.parent.directory / "store").unlink()
    cluster.parent.start()
    assert_revalidates(cluster.child, changed, kept)
