"""`spirula prefetch`: a list of URLs, loaded ahead of a class."""

import os
import pty
import subprocess
import time

import pytest

from harness import (
    CLOSE, KIB, MIB, Barrier, free_address, own_host, program, response_head, spirula, wait_until)
from harness.node import section
from harness.tls import Certificate


def prefetch(node, lines, *options):
    return spirula("prefetch", "--config", node.config, *options, "-", check=False,
                   input="".join(f"{line}\n" for line in lines))


def redirect_to(origin, location):
    return origin.script(response_head(302, {"Location": location, "Content-Length": 0}))


def test_a_list_from_notepad_is_loaded_once_and_then_served_from_the_cache(child, origin, tmp_path):
    resources = [origin.object(size) for size in (0, 6 * KIB, 3 * MIB)]
    lines = ["# Lab 3", "", f"\t{resources[0].url}#top  # reading", f'"{resources[1].url}"',
             redirect_to(origin, resources[2].url).url]
    path = tmp_path / "lab.txt"
    path.write_text("\r\n".join(lines), encoding="utf-16")
    first = spirula("prefetch", "--config", child.config, path)
    assert first.stdout.startswith("3 loaded, 0 already cached, 0 not cacheable, 0 failed; 3.0 MB")
    assert first.stderr == ""
    for resource in resources:
        child.wait_holds(resource.url)
    assert "0 loaded, 3 already cached" in spirula("prefetch", "--proxy", child.http, path).stdout
    assert [len(resource.requests) for resource in resources] == [1, 1, 1]


def test_each_url_that_stays_out_is_named_with_its_line_and_cause(child, origin):
    causes = {
        origin.script(response_head(404, {"Content-Length": 0})).url: "failed: 404 Not Found",
        f"http://{free_address()}/": "Connection refused",
        origin.script(response_head(200, {"Content-Length": 9}), b"half", CLOSE).url: "failed: ",
        origin.object(headers={"Cache-Control": "no-store"}).url: "the origin says no-store",
        origin.script(response_head(200, {"Content-Length": 0})).url: "no lifetime",
        "https://lab.example/a.iso": "none has the origin https://lab.example/",
        redirect_to(origin, "https://lab.example/").url: "after a redirect: https is cached only",
        "www.lab.example/\x1b[2J": r"/\x1b[2J failed: this is no URL",
    }
    result = prefetch(child, [*causes, origin.object().url], "--parallel", 1)
    assert result.returncode == 1
    assert result.stdout.startswith("1 loaded, 0 already cached, 4 not cacheable, 4 failed")
    for number, (report, cause) in enumerate(zip(result.stderr.splitlines(), causes.values()), 1):
        assert report.startswith(f"stdin:{number}: ") and cause in report


def test_mirror_sites_and_rules_count(start_node, start_origin, origin, tmp_path):
    certificate = Certificate(tmp_path, own_host())
    secure = start_origin(host=certificate.host, tls=certificate.server())
    image, never = secure.object(), origin.object()
    bare = origin.script(response_head(200, {"Content-Length": 2}), b"ok")
    sections = [section("mirror", "/lab", origin=secure.url("/")),
                section("rule", bare.url, lifetime="1h"), section("rule", never.url, cache="never")]
    node = start_node(text="".join(sections), tls_ca_file=certificate.file)
    result = prefetch(node, [image.url, bare.url, never.url])
    assert result.stdout.startswith("2 loaded, 0 already cached, 1 not cacheable")
    assert "cache = never" in result.stderr
    assert node.get(f"/lab{image.path}", {"Host": node.http}).detail == "memory"


def test_a_header_selects_the_variant_that_clients_will_ask_for(child, origin):
    resource = origin.object(headers={"Cache-Control": "max-age=600", "Vary": "Accept-Encoding"})
    result = prefetch(child, [resource.url], "--header", "Accept-Encoding: gzip")
    assert "1 with Vary" in result.stdout
    assert child.holds(resource.url, {"Accept-Encoding": "gzip"})


def test_the_rate_is_limited(child, origin):
    started = time.monotonic()
    result = prefetch(child, [origin.object(256 * KIB).url for _ in range(2)], "--rate", "1M")
    assert result.returncode == 0 and time.monotonic() - started >= 0.4


def test_a_terminal_gets_a_bar_and_parallelism_is_bounded(child, origin, tmp_path, cleanup):
    barrier = Barrier()
    resources = [origin.object(MIB, pauses={MIB // 2: barrier}) for _ in range(4)]
    (tmp_path / "list").write_text("\n".join(resource.url for resource in resources))
    screen, terminal = pty.openpty()
    cleanup.callback(os.close, screen)
    command = [program("spirula"), "prefetch", "--config", child.config, "--parallel", "2", "list"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        try:
            wait_until(lambda: b"[######------------------]  25%  0 of 4  1.0 MB"
                       in os.read(screen, 4096), "two halves of four to show")
            assert [len(resource.requests) for resource in resources] == [1, 1, 0, 0]
        finally:
            barrier.release()
    assert process.returncode == 0


@pytest.mark.parametrize("options, text, cause", [
    ([], "http://lab.example/\n" * 9, "cannot reach the node"),
    ([], "# nothing\n", "holds no URL"),
    (["--rate", "10Mb/s"], "", "bytes a second"),
    (["--header", "gzip"], "", "NAME: VALUE"),
])
def test_a_run_that_cannot_start_says_why_once(options, text, cause):
    result = spirula("prefetch", "--proxy", free_address(), *options, "-", input=text, check=False)
    assert result.returncode != 0 and result.stderr.count(cause) == 1 and not result.stdout
