"""Feeds the GETs of a Squid native log to a live child without a memory tier, one at a time, and
compares its hit ratios with those that `spirula replay` gives for the same size."""

import argparse
import contextlib
import gzip
import json
import tempfile
from pathlib import Path

from harness import Node, Origin, spirula


def read_requests(path):
    """(url, size, content type) for each successful GET."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as log:
        return [(words[6], int(words[4]), words[9]) for words in map(str.split, log)
                if len(words) >= 10 and words[5] == "GET" and words[3].endswith("/200")]


def feed(node, origin, requests):
    """Returns the hit ratio and the byte hit ratio, judged by what reached the origin."""
    resources, hits, fetched = {}, 0, 0

    def counting(resource):
        def answer(request):
            nonlocal fetched
            steps = resource(request)
            yield next(steps)  # the head
            for piece in steps:
                fetched += len(piece)
                yield piece
        return origin.serve(answer)

    with node.connect() as client:
        for url, size, content_type in requests:
            if (url, size) not in resources:
                resource = origin.object(bytes(size), {"Content-Type": content_type})
                resources[url, size] = counting(resource)
            before = len(origin.requests)
            assert len(client.get(resources[url, size].url).body) == size
            hits += len(origin.requests) == before
    return hits / len(requests), 1 - fetched / sum(size for _, size, _ in requests)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path)
    parser.add_argument("--percent", type=int, default=20, help="of the distinct bytes")
    parser.add_argument("--policy", default="s3fifo")
    arguments = parser.parse_args()
    requests = read_requests(arguments.log)
    size = sum(size for _, size in {request[:2] for request in requests}) * arguments.percent // 100
    ideal = json.loads(spirula("replay", arguments.log, "--size", size, "--policy",
                               arguments.policy, "--json").stdout)
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Origin()) as origin:
        node = Node.configure("child", Path(folder), memory_size=0, store_size=size,
                              store_policy=arguments.policy)
        with contextlib.closing(node):
            hit_ratio, byte_hit_ratio = feed(node.start(), origin, requests)
            store = node.status()["stores"][0]
    print(f"{arguments.log.name}, {arguments.policy}, {size} bytes: "
          f"hit ratio {hit_ratio:.2%} (replay {ideal['hit_ratio']:.2%}), "
          f"byte hit ratio {byte_hit_ratio:.2%} (replay {ideal['byte_hit_ratio']:.2%}), "
          f"writes {store['written_bytes'] / store['admitted_bytes']:.2f}x, "
          f"{store['live_bytes'] / size:.0%} live at the end")


if __name__ == "__main__":
    main()
