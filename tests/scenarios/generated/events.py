"""What is logged for the checker. Times are monotonic, and what is still going on ends at NEVER."""

import math
from dataclasses import dataclass, field

from .bodies import Representation

NEVER = math.inf


@dataclass
class Version:
    began: float
    size: int
    edition: int  # what the validators tell; a silent change keeps it


@dataclass
class Purge:
    began: float
    version: int  # the origin's, when the purge was sent
    final_at: dict = field(default_factory=dict)  # by node: from when the purge holds there
    ended: float = NEVER


@dataclass
class Restart:
    node: str
    how: str
    began: float
    ended: float = NEVER


@dataclass
class Answer:
    """What the origin did about one request."""

    began: float
    method: str
    fields: dict
    mishap: str = None
    status: int = None
    representation: Representation = None
    etag: str = None
    spans: tuple = ()  # of the representation, that it set out to send
    progress: str = ""  # if it did not all go out at once
    ended: float = NEVER

    @property
    def failed(self):
        return self.mishap not in (None, "pause")


@dataclass
class Exchange:
    """What a client asked, and what came of it. Field names are in lower case."""

    resource: object
    node: str
    method: str
    asked: dict
    connected: float = 0
    began: float = 0
    ended: float = NEVER
    conduct: str = "reads"
    status: int = None
    fields: dict = field(default_factory=dict)
    body: bytes = b""
    ending: str = "complete"  # or "cut", "abandoned", "hung" or "malformed"
    error: str = ""

    def overlaps(self, event, lingering=0):
        """`lingering` is how long the event may still be felt after it has ended."""
        return event.began <= self.ended and self.began <= event.ended + lingering


def lower_case(headers):
    fields = {}
    for name, value in headers.items():
        name = name.lower()
        fields[name] = f"{fields[name]}, {value}" if name in fields else value
    return fields
