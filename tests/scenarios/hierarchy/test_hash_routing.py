"""With cooperation = hash, each URL has one owner in the site."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import KIB, MIB, Barrier, request_head, wait_until
from harness.programs import run, spirula


@pytest.fixture
def site(shared_cluster):
    return shared_cluster(children=4, cooperation="hash").children


def holders(children, url):
    return [child for child in children if child.holds(url)]


def owner_and_others(children, resource):
    children[0].fetch(resource)
    owner, = wait_until(lambda: holders(children, resource.url), "the owner to hold it")
    return owner, [child for child in children if child is not owner]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["static", "md5", "carp", "rendezvous"])
def test_a_live_site_agrees_with_the_command(start_cluster, start_origin, tmp_path, method):
    children = start_cluster(children=4, cooperation="hash", hash_method=method).children
    origins = [start_origin() for _ in range(4)]
    resources = [origin.object(100) for origin in origins for _ in range(12)]
    for resource in resources:
        details = [child.fetch(resource).detail for child in children]
        assert details.count("sibling") == 3 and len(resource.requests) == 1
    # One line for each URL: a child also logs its siblings' requests.
    lines = [" ".join(children[0].logged(resource.url)[0]) + "\n" for resource in resources]
    (tmp_path / "site.log").write_text("".join(lines))
    members = [f"--member={child.http}" for child in children]
    predicted = json.loads(spirula("balance", tmp_path / "site.log", *members, "--json").stdout)
    held = {str(child.http): sum(child.holds(resource.url) for resource in resources)
            for child in children}
    assert held == predicted["methods"][method]["loads"]


@pytest.mark.parametrize("size, headers", [(6 * KIB, {}), (12 * MIB, {}),
                                           (12 * MIB, {"ETag": None})])
def test_only_the_owner_keeps_a_copy(site, origin, size, headers):
    resource = origin.object(size, headers)
    owner, others = owner_and_others(site, resource)
    by_owner = f"CARP/{owner.http.host}"
    for child in others:
        assert [child.fetch(resource).detail for _ in range(2)] == ["sibling"] * 2
        wait_until(lambda: any((line.url, line.hierarchy) == (resource.url, by_owner)
                               for line in child.access_log()), f"{by_owner} in the log")
    part = others[0].get(resource.url, {"Range": "bytes=1000-1999"})
    assert (part.status, part.body) == (206, owner.fetch(resource).body[1000:2000])
    assert holders(site, resource.url) == [owner] and len(resource.requests) == 1


def test_an_owners_error_is_passed_on(site, origin):
    resource = origin.object(10, {"Cache-Control": "no-store"}, status=503)
    responses = [child.get(resource.url) for child in site]
    assert [response.status for response in responses] == [503] * 4
    assert [response.detail for response in responses].count("sibling") == 3
    assert len(resource.requests) == 4


def test_every_child_collapses_its_clients(site, origin, cleanup):
    barrier, resource = Barrier(), origin.object()

    def handler(request):
        yield barrier
        yield from resource(request)
    slow = origin.serve(handler)
    clients = [cleanup.enter_context(child.connect()) for child in site * 3]
    for client in clients:
        client.send(request_head("GET", slow.url))
    barrier.wait_for()
    for child in site * 4:
        child.fetch(origin.object(1))
    barrier.release()
    responses = [client.receive() for client in clients]
    assert all(response.body == resource.body for response in responses)
    assert sum(response.details.count("sibling") for response in responses) == 9
    assert len(slow.requests) == 1
    assert sum(len(child.logged(slow.url, 3)) for child in site) <= 12 + 3


def test_an_unsafe_request_invalidates_the_owners_copy(site, origin):
    resource = origin.object()
    owner, others = owner_and_others(site, resource)
    assert others[0].request("POST", resource.url, body=b"new").detail == "sibling"
    assert resource.requests[-1].body == b"new"
    assert not owner.holds(resource.url)


def test_a_hot_url_spreads(site, origin):
    resource = origin.object(100)

    def is_everywhere():
        return all([child.fetch(resource).detail == "memory" for child in site * 8])
    wait_until(is_everywhere, "every child to serve the hot URL")
    assert len(resource.requests) == 1


def test_the_next_in_rank_takes_over_from_a_dead_owner(start_cluster, origin):
    children = start_cluster(children=3, cooperation="hash").children
    resource = origin.object()
    owner, others = owner_and_others(children, resource)
    owner.crash()
    assert [child.fetch(resource).detail for child in others].count("sibling") == 1
    assert len(holders(others, resource.url)) == 1


def test_children_that_each_take_the_other_for_the_owner_do_not_loop(configure_node, origin):
    pair = [configure_node("child", cooperation="hash", hash_weight="0.001") for _ in range(2)]
    for child, other in pair, pair[::-1]:
        child.config.write_text(child.config.read_text() + other.as_sibling())
        child.start()
    with ThreadPoolExecutor(2) as pool:
        for resource in [origin.object(100) for _ in range(40)]:
            for response in pool.map(lambda child: child.fetch(resource), pair):
                assert response.details.count("sibling") <= 1
    assert sum(child.metric("hash_routes_total", to="sibling") for child in pair) > 0


def test_a_siblings_request_joins_no_download_that_comes_from_a_sibling(site, origin, cleanup):
    barrier = Barrier()
    resource = origin.object(MIB, pauses={KIB: barrier})
    firsts = [cleanup.enter_context(child.connect()).open(resource.url) for child in site]
    owner, = [child for child, first in zip(site, firsts) if first.detail != "sibling"]
    other = next(child for child in site if child is not owner)
    via = owner.fetch(origin.object(1)).headers.members("Via")[-1]
    second = cleanup.enter_context(other.connect()).open(resource.url, {"Via": via})
    barrier.release()
    assert "sibling" not in second.details
    assert all(response.body == resource.body for response in [*firsts, second])


@pytest.mark.parametrize("settings, cause", [
    ({"cooperation": "carp"}, "icp or hash"),
    ({"hash_method": "sha"}, "static, md5, carp or rendezvous"),
    ({"cooperation": "hash", "hash_member": "0.0.0.0:3128"}, "set hash_member"),
    ({"cooperation": "hash", "hash_weight": 0}, "weight"),
])
def test_a_bad_setting_is_named(configure_node, settings, cause):
    child = configure_node("child", configure_node("child").as_sibling(), **settings)
    result = run("spirula-child", "--config", child.config, check=False)
    assert result.returncode == 1 and cause in result.stderr
