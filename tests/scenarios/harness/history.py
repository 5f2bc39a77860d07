"""Readers and writers of leased objects, and the check that no read sees a purged version."""

import collections
import contextlib
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from .body import KIB, SLICE, Body
from .resource import Resource
from .wire import BrokenTransfer

FOLDERS = 3  # each has one writer
SIZES = [KIB, 2 * KIB, 4 * KIB, 6 * KIB, 20 * KIB, 2 * SLICE + 5 * KIB]
READERS_PER_CHILD = 2
READ_TIMEOUT = 0.5  # short, so that a child which is cut off is asked for more than one object
PAUSE_BETWEEN_WRITES = 0.3  # at most


def send_purge(node, url, scope="url"):
    token = (node.directory / "token").read_text().strip()
    return node.request("PURGE", url, {"Authorization": f"Bearer {token}", "Purge-Scope": scope})


class Document:
    """An origin's handler. `final` is the latest version whose purge has returned 200."""

    def __init__(self, number, size):
        self.number, self.size = number, size
        self.version = self.final = 0

    def body(self, version):
        return Body(self.size, seed=self.number << 32 | version)

    def __call__(self, request):
        version = self.version
        return Resource(self.body(version), {"X-Version": version})(request)


class History:
    """`violations` lists the reads that broke the guarantee, and `seen` counts what happened.
    Purges name URLs under `purged_root`; the documents are under /leased."""

    def __init__(self, site, origin, purged_root="/leased"):
        self.violations = []
        self._site = site
        self._purged_url = origin.url(purged_root)
        self._folders = [[origin.serve(Document(folder * len(SIZES) + index, size),
                                       f"/leased/{folder}/{index}")
                          for index, size in enumerate(SIZES)] for folder in range(FOLDERS)]
        self._documents = sum(self._folders, [])
        self._just_purged = collections.deque(self._documents[:1], maxlen=FOLDERS)
        self.seen = collections.Counter()
        self._lock = threading.Lock()
        self._over = threading.Event()

    @contextlib.contextmanager
    def running(self, seed):
        jobs = [(self._read_on, child) for child in self._site.children * READERS_PER_CHILD]
        jobs += [(self._write_on, folder) for folder in range(FOLDERS)]
        with ThreadPoolExecutor(len(jobs)) as pool:
            futures = [pool.submit(job, subject, random.Random(f"{seed} {index}"))
                       for index, (job, subject) in enumerate(jobs)]
            try:
                yield self
            finally:
                self._over.set()
                for future in futures:
                    future.result()

    def note(self, *events):
        with self._lock:
            self.seen.update(events)

    def _read_on(self, child, chance):
        while not self._over.is_set():
            try:
                with child.connect(timeout=READ_TIMEOUT) as client:
                    while not self._over.is_set():
                        self.note(f"attempt at {child.directory.name}")
                        self._read(child, client, chance)
            except (OSError, BrokenTransfer):
                self.note("unanswered")
                self._over.wait(0.02)

    def _read(self, child, client, chance):
        document = chance.choice(self._just_purged if chance.random() < 0.3 else self._documents)
        start, stop, headers = 0, document.size, None
        if document.size > SLICE and chance.random() < 0.8:
            start = chance.randrange(document.size)
            stop = min(start + 16 * KIB, document.size)
            headers = {"Range": f"bytes={start}-{stop - 1}"}
        final = document.final
        response = client.open(document.url, headers)
        if response.status in (502, 503, 504):
            raise BrokenTransfer(f"status {response.status}")
        assert response.status in (200, 206), response
        if response.status == 200:
            start, stop = 0, document.size
        version = int(response.headers.get("X-Version"))
        expected = document.body(version)[start:stop]
        what = f"{child} gave version {version} of {document.path} by {response.details}"
        if version < final:
            self.violations.append(f"stale: {what}, after version {final} was final")
        try:
            is_right = response.body == expected
        except BrokenTransfer as error:
            if not expected.startswith(error.received):
                self.violations.append(f"wrong bytes before a cut: {what}")
            raise
        if not is_right:
            self.violations.append(f"wrong bytes: {what}")
        self.note("read", f"read from {response.detail}")

    def _write_on(self, folder, chance):
        while not self._over.wait(chance.uniform(0, PAUSE_BETWEEN_WRITES)):
            documents, scope, url = self._folders[folder], "prefix", f"{self._purged_url}/{folder}/"
            if chance.random() < 0.8:
                index = chance.randrange(len(documents))
                documents, scope, url = [documents[index]], "url", f"{url}{index}"
            for document in documents:
                document.version += 1
            while not self._over.is_set() and not self._purge(chance, url, scope):
                time.sleep(0.05)
            if self._over.is_set():
                return
            for document in documents:
                document.final = document.version
            self._just_purged.append(chance.choice(documents))

    def _purge(self, chance, url, scope):
        node = chance.choice(self._site.nodes)
        try:
            response = send_purge(node, url, scope)
        except (OSError, BrokenTransfer):
            return False
        # A restart may replace the token between our reading and sending it.
        assert response.status in (200, 403, 503), response
        if response.status != 200:
            return False
        lapses = [f"lapse of {line.split()[0]}" for line in response.text.splitlines()
                  if line.endswith("volume lease ran out")]
        self.note("purge", f"purge by {scope}", f"purge at a {node.role}", *lapses)
        return True
