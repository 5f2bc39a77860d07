"""Large downloads that run in the background, at full speed, until they are aborted."""

import contextlib
import select
from collections.abc import Sequence

from ..client import Browser, Exchange
from ..control import Failure
from ..layout import Route
from .processes import CONTEXT, Forked


class Downloads:
    """Each is by another user, who goes on to a spare URL if an unfair share has let the download
    end. What arrived is checked when the `with` block ends."""

    def __init__(self, route: Route, child: str, urls: Sequence[str],
                 spares: Sequence[str] = ()) -> None:
        self._received = CONTEXT.RawValue("q")
        self._aborted = CONTEXT.Event()
        self._process = Forked(lambda: self._run(route, child, urls, list(map(Exchange, spares))))

    def __enter__(self) -> "Downloads":
        return self

    def __exit__(self, *_: object) -> None:
        self._aborted.set()
        self._process.result()

    def received(self) -> int:
        return int(self._received.value)

    def _run(self, route: Route, child: str, urls: Sequence[str], spares: list[Exchange]) -> None:
        with contextlib.ExitStack() as browsers:
            exchanges = {browsers.enter_context(Browser(route.proxy(child))).connections[0]:
                         Exchange(url) for url in urls}
            begun = list(exchanges.values())
            for connection, exchange in exchanges.items():
                exchange.send(connection)
            while not self._aborted.is_set():
                for connection in select.select(list(exchanges), [], [], 0.05)[0]:
                    if not exchanges[connection].receive(connection):
                        continue
                    if not spares:
                        raise Failure(f"a download by {route.title} ended before the samples did")
                    begun.append(following := spares.pop())
                    exchanges[connection] = following
                    following.send(connection)
                self._received.value = sum(exchange.received for exchange in begun)
        for exchange in begun:
            exchange.abandon()
            if not exchange.received:
                raise Failure(f"a download by {route.title} got nothing")
            if (tier := exchange.check()) != route.tier:
                raise Failure(f"a download by {route.title} came from {tier}, not {route.tier}")
