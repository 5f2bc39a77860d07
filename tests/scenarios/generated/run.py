"""Runs the origin, the site, the clients and the faults together."""

import concurrent.futures
import contextlib
import functools
import threading

from .bodies import template
from .checker import judge
from .clients import Visitor
from .diagnosis import diagnose
from .faults import Publisher, restart_nodes
from .origin import Origin
from .resources import Catalogue
from .site import Site
from .tally import Tally

CLIENTS, PUBLISHERS = 20, 3


class Run:
    """`pinned` gives every URL the same value of some traits."""

    def __init__(self, folder, seed, responses, seconds, pinned=None):
        self._folder, self._seed = folder, seed
        self._responses, self._seconds = responses, seconds
        self._catalogue = Catalogue(seed, pinned or {})
        self._stopping = threading.Event()
        self._complaints = []
        self.tally = Tally()

    def perform(self):
        """Goes on past wrong responses, so as to find every kind."""
        template()  # or each thread makes its own, which keeps the origin silent for seconds
        with contextlib.closing(Origin(self._catalogue)) as origin:
            site = Site(self._folder, origin, ("hash", "icp")[self._seed % 2])
            try:
                site.start()
                self._work(self._jobs(site, origin))
            except AssertionError as error:
                self._complaints.append(str(error))
            finally:
                self._complaints += site.close() + origin.errors
        return self

    def _jobs(self, site, origin):
        def on_ended(exchange):
            verdict = judge(exchange, site.restarts)
            self.tally.note(exchange, verdict, lambda: diagnose(exchange, verdict, site))
            if self.tally.responses >= self._responses:
                self._stopping.set()
        publisher = Publisher(site, origin, self.tally)
        visitors = [Visitor(number, self._seed, site, origin, self._catalogue, publisher, on_ended)
                    for number in range(CLIENTS)]
        return [functools.partial(restart_nodes, site, self._seed, self.tally),
                *[publisher.run] * PUBLISHERS, *(visitor.run for visitor in visitors)]

    def _work(self, jobs):
        with concurrent.futures.ThreadPoolExecutor(len(jobs)) as pool:
            futures = [pool.submit(job, self._stopping) for job in jobs]
            try:
                concurrent.futures.wait(futures, self._seconds, concurrent.futures.FIRST_COMPLETED)
            finally:
                self._stopping.set()
        for future in futures:
            future.result()

    def failures(self):
        return [*self.tally.failures(), *dict.fromkeys(self._complaints)]

    def report(self):
        """The figures, and the first fault of each kind. Leaves more in `faults.txt`."""
        examples = self.tally.examples.values()
        (self._folder / "faults.txt").write_text(
            "".join(f"{example}\n\n" for kind in examples for example in kind))
        figures = {"URLs": self._catalogue.count, **self.tally.figures()}
        return "\n\n".join([*(kind[0] for kind in examples),
                            "\n".join(f"{name:22}{value}" for name, value in figures.items())])
