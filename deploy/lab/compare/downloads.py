"""Large downloads that run in the background, at full speed, until they are aborted."""

import contextlib
import select
from collections.abc import Sequence

from ..client import Browser, Exchange
from ..control import Failure
from ..layout import Route
from .processes import CONTEXT, Forked


class Downloads:
    """Each is by another user. What arrived is checked when the `with` block ends."""

    def __init__(self, route: Route, child: str, urls: Sequence[str]) -> None:
        self._received = CONTEXT.RawValue("q")
        self._aborted = CONTEXT.Event()
        self._process = Forked(lambda: self._run(route, child, urls))

    def __enter__(self) -> "Downloads":
        return self

    def __exit__(self, *_: object) -> None:
        self._aborted.set()
        self._process.result()

    def received(self) -> int:
        return int(self._received.value)

    def _run(self, route: Route, child: str, urls: Sequence[str]) -> None:
        with contextlib.ExitStack() as browsers:
            exchanges = {browsers.enter_context(Browser(route.proxy(child))).connections[0]:
                         Exchange(url) for url in urls}
            for connection, exchange in exchanges.items():
                exchange.send(connection)
            while not self._aborted.is_set():
                for connection in select.select(list(exchanges), [], [], 0.05)[0]:
                    if exchanges[connection].receive(connection):
                        raise Failure(f"a download by {route.title} ended before the samples did")
                self._received.value = sum(exchange.received for exchange in exchanges.values())
        for exchange in exchanges.values():
            exchange.abandon()
            if not exchange.received:
                raise Failure(f"a download by {route.title} got nothing")
            if (tier := exchange.check()) != route.tier:
                raise Failure(f"a download by {route.title} came from {tier}, not {route.tier}")
