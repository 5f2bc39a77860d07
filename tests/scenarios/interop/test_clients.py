"""Real pip, curl, git and Chromium through a child. For apt-get, see test_apt.py."""

import hashlib
import io
import os
import sys
import zipfile

import pytest

from harness import MIB, run
from harness.loopback import own_host
from harness.node import section
from harness.tls import Certificate, bundle

pytestmark = pytest.mark.interop


@pytest.fixture
def start_https_origin(start_origin, tmp_path):
    def start():
        certificate = Certificate(tmp_path, own_host())
        return start_origin(host=certificate.host, tls=certificate.server()), certificate
    return start


@pytest.fixture
def run_bare(tmp_path):
    """Runs a program with none of the user's settings."""
    bare = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "PIP_CONFIG_FILE": os.devnull,
            "GIT_CONFIG_NOSYSTEM": "1"}
    return lambda *command: run(*command, env=bare, cwd=tmp_path)


def sample_wheel():
    wheel = io.BytesIO()
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("sample.py", "ANSWER = 42\n")
        for name, text in {"METADATA": "Metadata-Version: 2.1\nName: sample\nVersion: 1.0\n",
                           "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n",
                           "RECORD": ""}.items():
            archive.writestr(f"sample-1.0.dist-info/{name}", text)
    return wheel.getvalue()


def test_pip_installs_through_a_mirror(start_https_origin, start_node, run_bare, tmp_path):
    (index, index_certificate), (files, files_certificate) = (start_https_origin() for _ in "12")
    name = "sample-1.0-py3-none-any.whl"
    wheel = files.object(sample_wheel(), {"Cache-Control": None}, f"/packages/ab/{name}")
    link = f'<a href="{wheel.url}#sha256={hashlib.sha256(wheel.body).hexdigest()}">{name}</a>'
    page = index.object(f"<!DOCTYPE html>{link}".encode(), {"Content-Type": "text/html"},
                        "/simple/sample/")
    child = start_node(
        "child", section("mirror", "/pypi", origin=index.url("/"), rewrite_links="yes")
        + section("mirror", "/pypi-files", origin=files.url("/")),
        tls_ca_file=bundle(tmp_path / "trusted.pem", index_certificate, files_certificate))
    for target in "first", "second":
        run_bare(sys.executable, "-m", "pip", "install", "--no-cache-dir", "--target", target,
                 "--disable-pip-version-check", "--retries", 0,
                 "--index-url", f"http://{child.http}/pypi/simple/", "sample")
        assert (tmp_path / target / "sample.py").read_text() == "ANSWER = 42\n"
    assert len(wheel.requests) == 1
    assert [request.status for request in page.requests] == [200, 304]


def test_curl_resumes_a_download(child, origin, run_bare, tmp_path):
    resource = origin.object(2 * MIB)
    for _ in "miss", "hit":
        (tmp_path / "file").write_bytes(resource.body[:700001])
        result = run_bare("curl", "-fsS", "-x", f"http://{child.http}", "-C", "-", "-o", "file",
                          "-w", "%{http_code}", resource.url)
        assert result.stdout == "206"
        assert (tmp_path / "file").read_bytes() == resource.body
    assert len(resource.requests) == 1


def test_git_clones_over_connect(child, start_https_origin, run_bare, tmp_path):
    origin, certificate = start_https_origin()
    content = os.urandom(MIB)
    run_bare("git", "init", "source")
    (tmp_path / "source/file").write_bytes(content)
    for command in ["add", "file"], ["commit", "-m", "Add a file"], ["update-server-info"]:
        run_bare("git", "-C", "source", "-c", "user.name=Test", "-c", "user.email=test@invalid",
                 *command)
    folder = tmp_path / "source/.git"
    for file in filter(os.path.isfile, folder.rglob("*")):
        origin.object(file.read_bytes(), path=f"/repo/{file.relative_to(folder)}")
    run_bare("git", "-c", f"http.proxy=http://{child.http}",
             "-c", f"http.sslCAInfo={certificate.file}", "clone", origin.url("/repo"), "clone")
    assert (tmp_path / "clone/file").read_bytes() == content
    assert child.logged(str(origin.address))[0].method == "CONNECT"


def test_chromium_loads_pages(start_node, origin, start_https_origin, run_bare):
    secure, certificate = start_https_origin()
    # Whatever else the browser might ask for, this child reaches only the origins' ports.
    child = start_node(http_ports=origin.address.port, connect_ports=secure.address.port)
    html = {"Content-Type": "text/html"}
    parts = [
        origin.object(b"body { order: 7 }", {"Content-Type": "text/css"}),
        origin.object(b'<svg xmlns="http://www.w3.org/2000/svg" width="33" height="1"/>',
                      {"Content-Type": "image/svg+xml"}),
        origin.object(b"""
            onmessage = event => document.title = event.data;
            onload = () => document.body.append(
                `style ${getComputedStyle(document.body).order} image ${document.images[0].width}`);
            """, {"Content-Type": "text/javascript"}),
        secure.object(b"<script>parent.postMessage('from' + ' https', '*')</script>", html)]
    page = origin.object(
        '<link rel=stylesheet href="{}"><img src="{}"><script src="{}"></script>'
        '<iframe src="{}"></iframe>'.format(*(part.url for part in parts)).encode(), html)
    # Only loopback goes to the proxy. The rest would go direct, where no address resolves.
    dom = run_bare(
        "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--user-data-dir=profile",
        "--disable-background-networking", "--disable-component-update", "--disable-sync",
        "--no-first-run", f"--proxy-server=http://{child.http}",
        "--proxy-bypass-list=*;<-loopback>",
        f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {child.http.host}",
        f"--ignore-certificate-errors-spki-list={certificate.pin()}",
        "--virtual-time-budget=2000", "--dump-dom", page.url).stdout
    assert "style 7 image 33" in dom and "<title>from https</title>" in dom
    for resource in page, *parts[:-1]:
        assert child.holds(resource.url)
    assert child.logged(str(secure.address))[0].method == "CONNECT"
    assert all(line.url.startswith((origin.url("/"), str(secure.address)))
               for line in child.access_log())
