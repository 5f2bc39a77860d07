"""Work in forked processes, so that one client's checking never delays another's clock."""

import multiprocessing
from collections.abc import Callable
from typing import Generic

from ..control import Failure, Result

CONTEXT = multiprocessing.get_context("fork")


class Forked(Generic[Result]):
    def __init__(self, function: Callable[[], Result]) -> None:
        self._outcome, sender = CONTEXT.Pipe(duplex=False)

        def run() -> None:
            try:
                sender.send(function())
            except (Failure, OSError) as error:
                sender.send(Failure(str(error)))
        self._process = CONTEXT.Process(target=run)
        self._process.start()
        sender.close()

    def wait(self) -> None:
        self._outcome.poll(None)

    def result(self) -> Result:
        outcome: Result | Failure = self._outcome.recv()
        self._process.join()
        if isinstance(outcome, Failure):
            raise outcome
        return outcome
