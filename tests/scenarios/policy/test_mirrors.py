"""Mirror sites: local names and paths that stand for an origin."""

import contextlib
from types import SimpleNamespace

import pytest

from harness import MIB, run, spirula
from harness.loopback import free_address, own_host
from harness.node import section
from harness.origin import Origin
from harness.tls import Certificate, bundle

LOCAL = {"Host": "cache.test:8080"}


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    """Origins, and the cluster settings that mirror each at /NAME and at NAME.test."""
    folder = tmp_path_factory.mktemp("certificates")
    good, unknown = Certificate(folder, own_host()), Certificate(folder, own_host())
    origins = {"plain": Origin(), "secure": Origin(good.host, good.server()),
               "untrusted": Origin(unknown.host, unknown.server()),
               "misnamed": Origin(tls=good.server()), "cdn": Origin(), "links": Origin()}
    options = {"cdn": {"cdn_cache_control": "yes"}, "links": {"rewrite_links": "yes"}}
    text = "".join(section("mirror", title, origin=origin.url("/pub"), **options.get(name, {}))
                   for name, origin in origins.items() for title in (f"/{name}", f"{name}.test"))
    with contextlib.ExitStack() as stack:
        for origin in origins.values():
            stack.callback(origin.close)
        yield SimpleNamespace(**origins, settings={
            "text": text, "tls_ca_file": bundle(folder / "trusted.pem", good)})


@pytest.fixture
def cluster(shared_cluster, sites):
    return shared_cluster(**sites.settings)


@pytest.mark.parametrize("name", ["plain", "secure"])
def test_a_name_and_a_path_lead_to_one_object(child, sites, name):
    origin = getattr(sites, name)
    resource = origin.object(path="/pub/one")
    assert child.get(f"/{name}/one", LOCAL).body == resource.body
    assert child.get("/one", {"Host": f"{name.upper()}.test"}).body == resource.body
    assert child.get(f"http://{name}.test/one").body == resource.body
    assert [request.headers.get("Host") for request in resource.requests] == [str(origin.address)]


@pytest.mark.parametrize("name", ["plain", "secure"])
def test_a_mirror_works_through_the_hierarchy(cluster, sites, name):
    first, second = cluster.children
    missed, published = (getattr(sites, name).object(MIB, path=f"/pub/{file}") for file in "ab")

    def tier(node, resource):
        response = node.get(resource.path.replace("pub", name), LOCAL)
        assert response.body == resource.body
        return response.detail
    assert tier(first, missed) == "parent"
    tier(cluster.parent, published)
    cluster.catch_up()
    assert tier(first, published) == "iscsi"
    first.wait_holds(published.url)
    assert tier(second, published) == "sibling"
    assert len(missed.requests) == len(published.requests) == 1


@pytest.mark.parametrize("name, cause", [("untrusted", "self-signed"), ("misnamed", "mismatch")])
def test_a_bad_certificate_is_refused(child, sites, name, cause):
    resource = getattr(sites, name).object(path="/pub/file")
    response = child.get(f"/{name}/file", LOCAL)
    assert response.status == 502 and cause in response.text
    assert not resource.requests


def test_an_address_outside_every_mirror_is_explained(child):
    response = child.get("/plainer/file", LOCAL)
    assert response.status == 404 and "No mirror site" in response.text


@pytest.mark.parametrize("way", ["..", "%2e%2E", "a/../..", "..%2f.", "..;"])
def test_a_dot_segment_cannot_leave_the_mirror(child, sites, way):
    before = len(sites.plain.requests)
    assert child.get(f"/plain/{way}/private", LOCAL).status == 400
    assert len(sites.plain.requests) == before


def test_a_flat_apt_repository_may_name_its_own_folder(child, sites):
    resource = sites.plain.object(path="/pub/Packages")
    assert child.get("/plain/./Packages", LOCAL).body == resource.body


def test_a_redirect_stays_on_the_mirrors(child, sites):
    for number, (location, expected) in enumerate([
        ("next?a=1#part", "http://cache.test:8080/plain/next?a=1#part"),
        ("/pub/next", "http://cache.test:8080/plain/next"),
        (sites.secure.url("/pub/next"), "http://cache.test:8080/secure/next"),
        ("/outside", sites.plain.url("/outside")),
    ]):
        moved = sites.plain.object(b"", {"Location": location}, f"/pub/moved{number}", status=301)
        for _ in "miss", "hit":
            assert child.get(f"/plain/moved{number}", LOCAL).headers.get("Location") == expected
        assert child.get(moved.url).headers.get("Location") == location
        assert len(moved.requests) == 1


def test_a_redirect_from_a_name_leads_to_a_name(child, sites):
    for name in "plain", "secure":
        location = getattr(sites, name).url("/pub/next")
        sites.plain.object(b"", {"Location": location}, f"/pub/to-{name}", status=302)
        response = child.get(f"/to-{name}", {"Host": "plain.test:81"})
        assert response.headers.get("Location") == f"http://{name}.test:81/next"


@pytest.mark.parametrize("framing", ["length", "chunked"])
@pytest.mark.parametrize("control", ["max-age=60", "no-store"])
def test_links_are_rewritten_for_the_mirror_alone(child, sites, framing, control):
    def page(base):
        return f'<a href="{base}/file">http</a>'.encode() * 12000 + b"http"
    name = f"{framing}-{control}"
    resource = sites.links.object(
        page(sites.secure.url("/pub")), {"Content-Type": "text/html", "Cache-Control": control},
        f"/pub/{name}", framing=framing)
    ranged = [] if control == "no-store" else [{"Range": "bytes=100-"}]
    for extra in {"Accept-Encoding": "gzip"}, {}, *ranged:
        response = child.get(f"/links/{name}", {**LOCAL, **extra})
        assert response.status == 200
        assert response.body == page("http://cache.test:8080/secure")
        assert response.headers.get("ETag") == f"W/{resource.etag}"
    assert "Accept-Encoding" not in resource.requests[0].headers
    child.fetch(resource)


def test_other_types_keep_their_links(child, sites):
    resource = sites.links.object(sites.secure.url("/pub/file").encode(), path="/pub/binary")
    assert child.get("/links/binary", LOCAL).body == resource.body


@pytest.mark.parametrize("name, fetches", [("cdn", 1), ("plain", 2)])
def test_cdn_cache_control_counts_only_where_it_is_on(child, sites, name, fetches):
    resource = getattr(sites, name).object(
        headers={"Cache-Control": "no-store", "CDN-Cache-Control": "max-age=60"}, path="/pub/cdn")
    for _ in range(2):
        assert child.get(f"/{name}/cdn", LOCAL).body == resource.body
    assert len(resource.requests) == fetches


def test_the_tls_listener_serves_mirrors(start_node, origin, tmp_path):
    address = free_address()
    certificate = Certificate(tmp_path, address.host)
    start_node("child", section("mirror", "/site", origin=origin.url("/")), https_listen=address,
               tls_certificate_file=certificate.file, tls_key_file=certificate.key)
    resource = origin.object(2 * MIB)
    origin.object(b"", {"Location": resource.url}, "/moved", status=302)
    for _ in "miss", "hit":
        result = run("curl", "-qfsSL", "--cacert", certificate.file, "-o", tmp_path / "got",
                     "-w", "%{url_effective}", f"https://{address}/site/moved")
        assert result.stdout == f"https://{address}/site{resource.path}"
        assert (tmp_path / "got").read_bytes() == resource.body
    assert len(resource.requests) == 1


def test_the_tls_listener_needs_a_certificate(configure_node):
    node = configure_node("child", https_listen=free_address())
    result = run("spirula-child", "--config", node.config, check=False, timeout=30)
    assert result.returncode != 0 and "needs tls_certificate_file" in result.stderr


def test_up_names_an_include_that_it_cannot_read(tmp_path):
    result = spirula("up", "--dir", tmp_path, "--port", 0, "--include", tmp_path / "absent",
                     check=False, timeout=30)
    assert result.returncode != 0 and "absent" in result.stderr
