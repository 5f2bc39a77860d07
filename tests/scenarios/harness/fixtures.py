"""The fixtures that every scenario may ask for."""

import contextlib
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from . import tiers
from .cluster import Cluster
from .node import Node
from .origin import Origin
from .programs import is_sanitized
from .routes import ROUTES, Route


def pytest_collection_modifyitems(config, items):
    selected, sanitized = tiers.selected(), is_sanitized()
    if not selected <= tiers.TIERS:
        raise pytest.UsageError(f"SPIRULA_TIERS may name only {', '.join(sorted(tiers.TIERS))}")

    def is_wanted(item):
        return tiers.tier_of(item) in selected and not (
            sanitized and item.get_closest_marker("optimised"))
    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = tiers.spread(list(filter(is_wanted, items)))


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_protocol(item):
    with tiers.running(item):
        yield


def pytest_runtest_setup(item):
    if item.get_closest_marker("root") and os.geteuid() != 0:
        pytest.skip("needs root")


def _fail_on(complaints):
    if complaints:
        pytest.fail("\n".join(dict.fromkeys(complaints)), pytrace=False)


def _close_all(things):
    """Closes nodes or clusters, last first, and frees their stores' space. The logs stay."""
    complaints = [complaint for thing in reversed(things) for complaint in thing.close()]
    for thing in things:
        for store in thing.directory.rglob("store"):
            store.unlink()
    _fail_on(complaints)


@pytest.fixture
def cleanup():
    """An ExitStack that unwinds after the test's nodes and clusters have stopped."""
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def start_origin(cleanup):
    return lambda **options: cleanup.enter_context(contextlib.closing(Origin(**options)))


@pytest.fixture
def origin(start_origin):
    """On an address of its own, so that no cache has seen its URLs."""
    return start_origin()


@pytest.fixture
def configure_node(tmp_path, cleanup):
    """configure_node(role, text="", **settings): a Node of this test's own, not yet started."""
    nodes = []

    def configure(role, text="", **settings):
        nodes.append(Node.configure(role, tmp_path / f"{role}{len(nodes)}", text, **settings))
        return nodes[-1]
    yield configure
    _close_all(nodes)


@pytest.fixture
def start_node(configure_node):
    """start_node(role="child", text="", **settings): the same, running and ready."""
    return lambda role="child", text="", **settings: configure_node(role, text, **settings).start()


@pytest.fixture
def start_child_of(configure_node):
    """start_child_of(parent, ...): a child of a parent that start_node made."""
    def start(parent, text="", ready=True, **settings):
        child = configure_node("child", parent.as_parent() + text, **settings)
        shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
        return child.start(ready)
    return start


@pytest.fixture
def start_cluster(tmp_path, cleanup):
    """start_cluster(children=2, parent={}, child={}, **settings): one that the test may harm."""
    clusters = []

    def start(**options):
        clusters.append(Cluster(tmp_path / f"cluster{len(clusters)}", **options))
        return clusters[-1].start()
    yield start
    _close_all(clusters)


@pytest.fixture(scope="session")
def cluster_pool():
    pool = {}
    yield pool
    with ThreadPoolExecutor(max_workers=16) as threads:  # each takes about a second
        list(threads.map(_close_all, [[cluster] for cluster in pool.values()]))


@pytest.fixture
def shared_cluster(cluster_pool, tmp_path_factory):
    """Like start_cluster, but kept for later tests with the same settings. Use it only through
    HTTP, and read its counters as differences. One that breaks fails the test and is replaced."""
    used = set()

    def get(**options):
        key = repr(options)
        if key not in cluster_pool:
            cluster = Cluster(tmp_path_factory.mktemp("shared"), **options)
            try:
                cluster_pool[key] = cluster.start()
            except BaseException:
                cluster.close()
                raise
        used.add(key)
        return cluster_pool[key]
    yield get
    _close_all([cluster_pool.pop(key) for key in used if cluster_pool[key].complaints()])


@pytest.fixture
def cluster(shared_cluster):
    """The shared cluster with default settings: a parent and two children."""
    return shared_cluster()


@pytest.fixture
def child(cluster):
    return cluster.child


@pytest.fixture(params=ROUTES)
def route(request, shared_cluster):
    """Runs the test once for each Route."""
    return Route(request.param, shared_cluster(**ROUTES[request.param]))
