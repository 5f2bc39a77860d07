"""Rules by URL pattern, the operator's and the ready ones."""

import contextlib
from email.utils import formatdate

import pytest

from harness import apt, run
from harness.node import section
from harness.origin import Origin

UNSTATED = {"Cache-Control": None}


@pytest.fixture(scope="module")
def site():
    with contextlib.closing(Origin()) as origin:
        yield origin


@pytest.fixture
def cluster(shared_cluster, site):
    return shared_cluster(text="".join([
        section("rule", "*/lifetime/*", lifetime="1h"),
        section("rule", "*/override/*", lifetime="1h", override="yes"),
        section("rule", "*/never/*", cache="never"),
        section("rule", "*/revalidate/*", cache="revalidate"),
        section("rule", site.url("/mirror-*/*"), key=site.url("/any-mirror/$2")),
    ]))


@pytest.mark.parametrize("folder, control, statuses", [
    ("no-rule", None, [200, 304]),
    ("lifetime", None, [200]),
    ("lifetime", "max-age=0", [200, 304]),
    ("override", "max-age=0", [200]),
    ("override", "no-cache", [200]),
    ("override", "no-store", [200, 200]),
    ("override", "private", [200, 200]),
    ("never", "max-age=60", [200, 200]),
    ("revalidate", "max-age=60", [200, 304]),
])
def test_a_rule_decides_what_the_origin_is_asked(child, origin, folder, control, statuses):
    resource = origin.object(headers={"Cache-Control": control}, path=f"/{folder}/file")
    child.fetch(resource)
    child.fetch(resource)
    assert [request.status for request in resource.requests] == statuses


@pytest.mark.parametrize("path, control, kept", [
    ("/pool/main/t/tool_1%3a2.0~rc1+dfsg-1_amd64.deb", None, True),
    ("/pool/main/t/tool_amd64.deb", None, False),
    ("/pool/main/t/tool_amd64.deb", "max-age=60", True),
    ("/Packages/tool-1.0-1.el9.x86_64.rpm", None, True),
    ("/Packages/tool.x86_64.rpm", None, False),
    ("/packages/tool-1.0-py3-none-any.whl", None, True),
    ("/packages/tool-latest-py3-none-any.whl", None, False),
])
def test_only_a_versioned_package_is_taken_never_to_change(child, origin, path, control, kept):
    def publish(body, day):
        modified = formatdate(day * 86400, usegmt=True)
        return origin.object(body, {"Cache-Control": control, "Last-Modified": modified}, path)
    url = publish(b"old", 1).url
    assert child.get(url).body == b"old"
    publish(b"newer", 2)
    assert child.get(url).body == (b"old" if kept else b"newer")


def test_mirrors_that_share_a_key_share_a_copy_on_every_node(cluster, site):
    first = site.object(path="/mirror-a/shared")
    second = site.object(first.body, path="/mirror-b/shared")
    other = site.object(path="/mirror-b/other")
    cluster.publish(first)
    assert cluster.child.fetch(second).detail == "iscsi"
    cluster.child.wait_holds(first.url)
    assert cluster.children[1].fetch(second).detail == "sibling"
    cluster.child.fetch(other)
    assert not second.requests


@pytest.mark.parametrize("status", [301, 302])
def test_one_url_of_a_key_may_redirect_to_another(child, site, status):
    file = site.object(b"the file", path=f"/mirror-b/{status}")
    moved = site.object(b"", {"Location": file.url}, f"/mirror-a/{status}", status=status)
    for _ in range(2):
        result = run("curl", "-qfsSL", "--max-redirs", 1, "-x", f"http://{child.http}", moved.url)
        assert result.stdout == "the file"
    assert len(file.requests) == 1


def test_a_bad_rule_stops_the_daemon_and_is_named(configure_node):
    node = configure_node("child", section("rule", "*.iso", cache="sometimes"))
    result = run("spirula-child", "--config", node.config, check=False, timeout=30)
    assert result.returncode != 0 and 'rule "*.iso": cache is "sometimes"' in result.stderr


@pytest.mark.interop
def test_an_index_and_its_signature_change_together(child, origin, tmp_path, cleanup):
    home, folder = tmp_path / "gpg", tmp_path / "repository"
    home.mkdir(mode=0o700)
    folder.mkdir()
    cleanup.callback(run, "gpgconf", "--homedir", home, "--kill", "gpg-agent")

    def gpg(*arguments):
        run("gpg", "--homedir", home, "--batch", "--yes", "--passphrase", "", *arguments)
    gpg("--quick-generate-key", "Test archive", "ed25519", "sign")
    gpg("--output", tmp_path / "key.gpg", "--export")

    def publish(version):
        (folder / "Packages").write_text(
            f"Package: sample\nVersion: {version}\nArchitecture: all\nFilename: s.deb\nSize: 1\n")
        (folder / "Release").unlink(missing_ok=True)
        (folder / "Release").write_text(run("apt-ftparchive", "release", folder).stdout)
        gpg("--armor", "--output", folder / "Release.gpg", "--detach-sign", folder / "Release")
        # So old that a guessed lifetime would be long.
        headers = {**UNSTATED, "Last-Modified": formatdate(version * 86400, usegmt=True)}
        return {file.name: origin.object(file.read_bytes(), headers, f"/repo/./{file.name}")
                for file in folder.iterdir()}

    def update(name):
        client = apt.Apt(tmp_path / name, origin.url("/repo"), child)
        (client.root / "etc/apt/sources.list").write_text(
            f"deb [signed-by={tmp_path}/key.gpg] {origin.url('/repo')} ./\n")
        client.get("update", "--error-on=any")
        return next((client.root / "var/lib/apt/lists").glob("*Packages")).read_text()

    child.fetch(publish(1)["Release"])
    child.fetch(publish(2)["Release.gpg"])
    publish(3)
    assert "Version: 3" in update("first")
    publish(4)
    assert "Version: 4" in update("second")
