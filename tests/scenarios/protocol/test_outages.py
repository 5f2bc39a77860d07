"""Errors are not kept for long, and installs go on while an origin is down."""

import pytest

from harness import KIB, SLICE, Body
from harness.every_route import route_fixture
from harness.quirks import LONG_AGO, refusal

route = route_fixture()

# Each signature comes before the indexes that it covers, as clients ask for them.
REPOSITORIES = [
    ("/debian/dists/stable/InRelease", "/debian/dists/stable/main/binary-amd64/Packages.xz"),
    ("/ubuntu/dists/lts/Release", "/ubuntu/dists/lts/main/i18n/Translation-en.xz"),
    ("/fedora/repodata/repomd.xml", "/fedora/repodata/primary.xml.gz"),
]
INDEXES = ["/simple/tool/", *(path for paths in REPOSITORIES for path in paths)]
AS_PIP_AND_APT = {"Cache-Control": "max-age=0"}


def index(origin, path, size=KIB):
    return origin.object(size, {"Cache-Control": "max-age=600"}, path)


def prime(route, resources, headers=None):
    route.prime_each([(resource, headers) for resource in resources], stored=False)


def fail(origin, resources, how):
    if how == "down":
        origin.close()
    else:
        for resource in resources:
            origin.serve(refusal(how), resource.path)


def test_an_error_gets_no_guessed_lifetime(route, origin):
    pages = [origin.object(b"error", {"Cache-Control": control, "Last-Modified": LONG_AGO},
                           status=status)
             for status, control in [(404, None), (405, None), (410, None), (414, None),
                                     (501, None), (403, "public"), (500, "public")]]
    prime(route, pages)
    for page in pages:
        page.status, page.body, page.headers = 200, Body(KIB), {}
        for node in route.nodes:
            node.fetch(page)


def test_an_error_keeps_the_lifetime_that_it_states(child, origin):
    page = origin.object(b"error", status=404)
    assert [child.get(page.url).status for _ in range(2)] == [404, 404]
    assert len(page.requests) == 1


@pytest.mark.parametrize("how", ["down", 500, 503])
def test_an_index_is_served_while_its_origin_fails(route, origin, how):
    indexes = [index(origin, path, 2 * SLICE if path.endswith("z") else KIB) for path in INDEXES]
    prime(route, indexes)
    fail(origin, indexes, how)
    for node in route.nodes:
        for headers in AS_PIP_AND_APT, None:
            for resource in indexes:
                node.fetch(resource, headers)


def test_while_the_origin_answers_an_index_is_revalidated_at_each_use(route, origin):
    indexes = [index(origin, path) for path in INDEXES]
    prime(route, indexes)
    for resource in indexes:
        route.node.fetch(resource)
        resource.body = Body(KIB)
        route.node.fetch(resource)
        resource.status = 404
        assert route.node.get(resource.url).status == 404
        assert [request.status for request in resource.requests] == [200, 304, 200, 404]


def publish_repositories(route, origin):
    signatures, indexes = ([index(origin, path) for path in paths] for paths in zip(*REPOSITORIES))
    prime(route, signatures + indexes)
    return signatures, indexes


def change(resources):
    for resource in resources:
        resource.body = Body(KIB)


@pytest.mark.parametrize("how", ["down", 503])
def test_an_index_that_is_older_than_its_signature_is_not_served(route, origin, how):
    signatures, indexes = publish_repositories(route, origin)
    unrelated = [index(origin, path.replace("stable", "testing")) for path in REPOSITORIES[0]]
    prime(route, unrelated)
    change(signatures + indexes)
    prime(route, signatures)
    fail(origin, signatures + indexes + unrelated, how)
    for node in route.nodes:
        for resource in signatures + unrelated:
            node.fetch(resource, AS_PIP_AND_APT)
        for resource in indexes:
            assert node.get(resource.url, AS_PIP_AND_APT).status >= 500, resource.path


@pytest.mark.parametrize("changed", ["signature", "nothing"])
def test_an_index_that_agrees_with_its_signature_is_served(route, origin, changed):
    signatures, indexes = publish_repositories(route, origin)
    if changed == "signature":
        change(signatures)
        prime(route, signatures + indexes)
    else:
        prime(route, signatures)
    origin.close()
    for node in route.nodes:
        for resource in signatures + indexes:
            node.fetch(resource, AS_PIP_AND_APT)


def test_a_child_does_not_pair_its_old_index_with_the_parents_new_signature(cluster, origin):
    signature, packages = (index(origin, path) for path in REPOSITORIES[0])
    behind, ahead = cluster.children
    old_signature = behind.fetch(signature).body
    old_packages = behind.fetch(packages).body
    change([signature, packages])
    ahead.fetch(signature)
    origin.close()
    first, second = (behind.get(resource.url, AS_PIP_AND_APT) for resource in (signature, packages))
    assert first.status == 200
    assert second.status >= 500 or (first.body, second.body) == (old_signature, old_packages)


@pytest.mark.parametrize("how", ["down", 503])
def test_an_operators_revalidate_and_a_personal_index_are_never_served_stale(route, origin, how):
    ruled = [index(origin, path) for path in ("/revalidate/file", "/revalidate/simple/tool/")]
    personal = origin.object(KIB, {"Cache-Control": None}, "/simple/private-tool/")
    prime(route, ruled)
    prime(route, [personal], {"Cookie": "session=alice"})
    fail(origin, [*ruled, personal], how)
    for node in route.nodes:
        for resource in *ruled, personal:
            assert node.get(resource.url).status >= 500, resource.path


def test_an_index_that_does_not_exist_stays_a_404_in_an_outage(route, origin):
    """apt goes on to Release after a 404 for InRelease, but not after a 502."""
    absent = origin.serve(refusal(404), "/debian/dists/stable/InRelease")
    release = index(origin, "/debian/dists/stable/Release")
    prime(route, [absent, release])
    origin.close()
    for node in route.nodes:
        assert node.get(absent.url, AS_PIP_AND_APT).status == 404
        node.fetch(release, AS_PIP_AND_APT)
