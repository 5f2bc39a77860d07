"""The median time of a miss with three siblings: all up, one frozen, and that one killed."""

import contextlib
import statistics
import time

from harness import Origin, wait_until
from harness.icp import sibling_states, start_site
from scratch import node_maker

MISSES = 500


def report(condition, node, origin, last_state):
    def is_noticed():
        node.fetch(origin.object())
        return sibling_states(node) == ["up", "up", last_state]
    wait_until(is_noticed, f"a sibling to be {last_state}")
    seconds = []
    with node.connect() as client:
        for resource in [origin.object() for _ in range(MISSES)]:
            start = time.perf_counter()
            body = client.get(resource.url).body
            seconds.append(time.perf_counter() - start)
            assert body == resource.body
    print(f"{condition}: {statistics.median(seconds) * 1000:.2f} ms")


def main():
    with contextlib.ExitStack() as stack:
        configure = node_maker(stack)
        origin = stack.enter_context(contextlib.closing(Origin()))
        # None stands for the product's default.
        asker, *_, victim = start_site(configure, 4, icp_timeout=None, icp_min_wait=None)
        report("healthy", asker, origin, "up")
        with victim.frozen():
            report("frozen", asker, origin, "silent")
        report("healthy again", asker, origin, "up")
        victim.crash()
        report("killed", asker, origin, "silent")


if __name__ == "__main__":
    main()
