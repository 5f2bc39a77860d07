"""`spirula replay` against an independent model, on generated logs."""

import collections
import gzip
import json
import random
import re

import pytest

from harness import spirula

TYPES = {"gif": "image/gif", "html": "text/html", "zip": "application/zip", "mpg": "video/mpeg"}
CAPACITY = 400_000


def make_requests():
    draw = random.Random(1)
    objects = [(f"/{number}.{draw.choice(list(TYPES))}", int(draw.lognormvariate(8, 1.5)))
               for number in range(600)]
    return draw.choices(objects, [1 / rank for rank in range(1, 601)], k=5000)


REQUESTS = make_requests()


def kind(request):
    return request[0].rpartition(".")[2]


def native(request):
    return (f"1000.000     5 192.0.2.1 TCP_MISS/200 {request[1]} GET http://example.org{request[0]}"
            f" - HIER_DIRECT/192.0.2.2 {TYPES[kind(request)]}\n")


def combined(request):
    return (f'192.0.2.1 - - [10/Oct/2000:13:55:36 -0700] "GET {request[0]} HTTP/1.1" 200 '
            f'{request[1]} "-" "Agent \\"quoted\\""\n')


NATIVE = "".join(map(native, REQUESTS))


def model_hits(requests, policy, capacity):
    rank = {"lru": lambda key: 0, "lfu": lambda key: uses[key], "size": lambda key: -key[1]}[policy]
    uses = {}  # least recently used first
    for request in requests:
        if request in uses:
            uses[request] = uses.pop(request) + 1
            yield request
        elif request[1] <= capacity:
            while sum(size for _, size in uses) + request[1] > capacity:
                del uses[min(uses, key=rank)]
            uses[request] = 1


def total_size(requests):
    return sum(size for _, size in requests)


def model_share(name):
    repeated = [key for key, count in collections.Counter(REQUESTS).items() if count > 1]
    return sum(measure([key for key in group if kind(key) == name]) / measure(group)
               for group in (REQUESTS, repeated) for measure in (len, total_size)) / 4


@pytest.fixture
def replay(tmp_path):
    def run(*arguments, content=NATIVE.encode(), **options):
        (tmp_path / "log").write_bytes(content)
        return spirula("replay", tmp_path / "log", *arguments, **options)
    return run


def one_run(replay, *arguments, policy="lru", **options):
    return json.loads(
        replay("--size", CAPACITY, "--policy", policy, "--json", *arguments, **options).stdout)


@pytest.mark.parametrize("partition", ["none", "type"])
@pytest.mark.parametrize("policy", ["lru", "lfu", "size"])
def test_ratios_are_the_models(replay, policy, partition):
    caches = [(REQUESTS, 1)] if partition == "none" else [
        ([key for key in REQUESTS if kind(key) == name], model_share(name)) for name in TYPES]
    hits = [hit for requests, share in caches
            for hit in model_hits(requests, policy, CAPACITY * share)]
    result = one_run(replay, "--partition", partition, policy=policy)
    assert result["hit_ratio"] == pytest.approx(len(hits) / len(REQUESTS))
    assert result["byte_hit_ratio"] == pytest.approx(total_size(hits) / total_size(REQUESTS))


def test_learnt_shares_come_close_to_the_whole_logs(replay):
    learnt = one_run(replay, "--partition", "type", "--shares", "learnt")
    assert learnt["shares"] == "learnt"
    assert learnt["hit_ratio"] == pytest.approx(
        one_run(replay, "--partition", "type")["hit_ratio"], abs=0.02)


def test_a_lone_type_borrows_the_whole_cache(replay):
    images = "".join(native(key) for key in REQUESTS if kind(key) == "gif").encode()
    shares = ["--partition", "type", "--shares", "image=1,text=9"]
    whole, lent, confined = (one_run(replay, *arguments, content=images)["hit_ratio"]
                             for arguments in ([], [*shares, "--lend"], shares))
    assert whole == lent > confined


@pytest.mark.parametrize("content", [
    gzip.compress(NATIVE.encode()),
    NATIVE.encode("utf-8-sig"),
    NATIVE.replace("\n", "\r\n").encode("utf-16"),
    NATIVE.replace("\n", "\r").encode("utf-16-be"),
    "".join(map(combined, REQUESTS)).encode(),
], ids=["gzip", "bom", "utf-16 crlf", "utf-16be cr", "combined"])
def test_a_log_reads_the_same_however_it_was_saved(replay, content):
    assert (one_run(replay, "--partition", "type", content=content)
            == one_run(replay, "--partition", "type"))


def test_unreadable_lines_are_counted_and_named(replay):
    good = native(REQUESTS[0])
    lines = [good, "noise\n", "\n", good.replace("GET", "POST"), good[:40] + "\n", good]
    result = replay("--json", content="".join(lines).encode())
    report = json.loads(result.stdout)
    assert (report["requests"], report["ignored_lines"], report["unreadable_lines"]) == (2, 1, 2)
    assert re.findall(r"^/.*:(\d+): skipped: not in Squid's", result.stderr, re.M) == ["2", "5"]


def test_without_choices_it_compares_and_recommends(replay):
    result = replay()
    rows = [line.split() for line in result.stdout.splitlines() if line.endswith("%")]
    assert len({tuple(row[:3]) for row in rows}) == 3 * 4 * 2 + 1
    assert "store_policy = " in result.stdout and not result.stderr


@pytest.mark.parametrize("arguments, content, cause", [
    (["--policy", "mru"], b"", '"mru" is not'),
    (["--size", "big"], b"", "--size"),
    (["--shares", "video=1"], b"", "video=1"),
    ([], b"", "no GET"),
    ([], b"noise\n", "no line is in"),
])
def test_bad_input_is_refused_with_its_cause(replay, arguments, content, cause):
    result = replay(*arguments, content=content, check=False)
    assert result.returncode in (1, 2) and cause in result.stderr
