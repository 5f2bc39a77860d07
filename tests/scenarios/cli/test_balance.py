"""`spirula balance` on generated and on faulty logs."""

import hashlib
import json

import pytest

from harness.programs import ROOT, program, run, spirula


def line(url, hierarchy="HIER_NONE/-", method="GET"):
    return f"1700000000.000 1 192.0.2.9 TCP_MISS/200 10 {method} {url} - {hierarchy} text/html\n"


def balance(tmp_path, lines, caches):
    (tmp_path / "log").write_text("".join(lines))
    return json.loads(spirula("balance", tmp_path / "log", "--caches", caches, "--json").stdout)


@pytest.mark.slow
@pytest.mark.optimised
def test_only_the_default_stays_level_under_zipf():
    results = json.loads(run(ROOT / "tests/bench/balance.py", "--json",
                             "--spirula", program("spirula")).stdout)
    for urls in "100", "1,000", "10,000":
        methods = results[f"{urls} Zipf"]
        default = methods.pop("rendezvous")
        assert default["busiest"] <= 1.25 < min(other["busiest"] for other in methods.values())
        assert default["moved_mean"] <= 1.2 / 15 < methods["md5"]["moved_mean"]
    assert default["moved_most"] <= 1.2 / 15


def test_md5_is_the_digest_modulo_the_number_of_caches(tmp_path):
    urls = [f"http://example.org/{number}" for number in range(700)]
    remainders = [int(hashlib.md5(url.encode()).hexdigest(), 16) % 7 for url in urls]
    loads = balance(tmp_path, map(line, urls), 7)["methods"]["md5"]["loads"]
    assert sorted(loads.values()) == sorted(map(remainders.count, range(7)))


def test_static_takes_the_address_of_a_direct_fetch_and_not_a_peers(tmp_path):
    result = balance(tmp_path, [line("http://a.example/1", "FIRSTUP_PARENT/192.0.2.200"),
                                line("http://a.example/2", "HIER_DIRECT/192.0.2.7"),
                                line("http://198.51.100.7/")], 256)
    assert result["urls_without_address"] == 0
    assert max(result["methods"]["static"]["loads"].values()) == 3


def test_what_is_left_out_is_counted(tmp_path):
    result = balance(tmp_path, [line("http://a.example/"), line("http://A.example:80/"), "junk\n",
                                line("a.example:443", method="CONNECT")], 2)
    del result["methods"]
    assert result == {"requests": 2, "urls": 1, "unreadable_lines": 1, "unrouted_lines": 1,
                      "urls_without_address": 1}
    tables = spirula("balance", tmp_path / "log", "--caches", 2)
    assert "1 unreadable" in tables.stdout and f"{tmp_path}/log:" in tables.stderr


@pytest.mark.parametrize("text, arguments, cause", [
    ("", ["--caches", 3], "no request"),
    ("junk\n", ["--caches", 3], "log format"),
    ("", [], "--caches"),
    ("", ["--caches", 1], "from 2 to 256"),
    ("", ["--caches", 2, "--member", "a:1=heavy"], "a:1=heavy"),
    (line("http://a.example/"), ["--caches", 2, "--member", "a:1=0"], "weight of a:1"),
])
def test_bad_input_is_named(tmp_path, text, arguments, cause):
    (tmp_path / "log").write_text(text)
    result = spirula("balance", tmp_path / "log", *arguments, check=False)
    assert result.returncode in (1, 2) and cause in result.stderr
