"""A client that pipelines, stalls and resets, and hands over whatever it gets."""

import itertools
import random
import time

from harness import KIB, BrokenTransfer, request_head

from .events import Exchange, lower_case
from .origin import reset_on_close
from .requests import draw_request
from .site import UPSTREAM_TIMEOUT
from .traits import weighted

PATIENCE = 45  # seconds of silence, after which a request counts as hung
_DEPTHS = {1: 90, 2: 5, 4: 4, 8: 1}
_CONDUCT = {"reads": 940, "stalls": 24, "stalls long": 1, "resets in body": 25,
            "resets before head": 10}
# Only a large body outlasts the kernel's buffers, so that a stall holds the node in its midst.
_CONDUCT_IF_LARGE = {**_CONDUCT, "stalls": 500, "stalls long": 20}


class Visitor:
    """Calls `on_ended` with each Exchange."""

    def __init__(self, number, seed, site, origin, catalogue, publisher, on_ended):
        self._chance = random.Random(f"{seed} client {number}")
        self._names = (f"{number}.{count}" for count in itertools.count())
        self._site, self._origin, self._catalogue = site, origin, catalogue
        self._publisher, self._on_ended = publisher, on_ended

    def run(self, stopping):
        while not stopping.is_set():
            self._visit(self._site.pick(self._chance), stopping)

    def _visit(self, name, stopping):
        connected = time.monotonic()
        # With a small buffer, a stall reaches the node.
        buffer = self._chance.choice([None, None, 64 * KIB])
        try:
            client = self._site.nodes[name].connect(timeout=PATIENCE, receive_buffer=buffer)
        except OSError as error:
            self._end(self._draw(name, connected), "cut", error)
            return
        with client:
            for _ in range(self._chance.randint(1, 20)):
                batch = [self._draw(name, connected)
                         for _ in range(weighted(self._chance, _DEPTHS))]
                if stopping.is_set() or not self._ask(client, batch):
                    return

    def _draw(self, node, connected):
        resource = self._catalogue.pick(self._chance)
        method, asked = draw_request(self._chance, resource)
        asked["x-request"] = next(self._names)
        conduct = _CONDUCT_IF_LARGE if resource.traits.size == "large" else _CONDUCT
        return Exchange(resource, node, method, asked, connected, time.monotonic(),
                        conduct=weighted(self._chance, conduct))

    def _ask(self, client, batch):
        """Returns whether the connection can be used again."""
        try:
            client.send(b"".join(
                request_head(each.method, self._origin.url(each.resource), each.asked)
                for each in batch))
        except OSError as error:
            self._end(batch[0], "cut", error)
            return False
        for exchange in batch:
            self._publisher.tempt(exchange.resource, self._chance)
        return all(self._receive(client, exchange) for exchange in batch)

    def _receive(self, client, exchange):
        pieces = []
        ending, problem = "complete", ""
        try:
            if not self._read(client, exchange, pieces):
                reset_on_close(client.socket)
                ending = "abandoned"
        except TimeoutError:
            ending = "hung"
        except (BrokenTransfer, OSError) as error:
            ending, problem = "cut", error
        except (AssertionError, ValueError) as error:
            ending, problem = "malformed", error
        exchange.body = b"".join(pieces)
        self._end(exchange, ending, problem)
        return ending == "complete" and exchange.fields.get("connection") != "close"

    def _read(self, client, exchange, pieces):
        """Returns whether it read to the end."""
        if exchange.conduct == "resets before head":
            return False
        response = client.receive(exchange.method)
        exchange.status, exchange.fields = response.status, lower_case(response.headers)
        if exchange.conduct != "reads":
            pieces += itertools.islice(response.pieces, self._chance.randrange(4))
            if exchange.conduct == "resets in body":
                return False
            self._publisher.tempt(exchange.resource, self._chance, stalled=True)
            time.sleep(self._chance.uniform(0, 0.4) if exchange.conduct == "stalls"
                       else UPSTREAM_TIMEOUT + 1)
        for piece in response.pieces:
            pieces.append(piece)
        return True

    def _end(self, exchange, ending, error):
        exchange.ended, exchange.ending, exchange.error = time.monotonic(), ending, str(error)
        self._on_ended(exchange)
