"""A URL: its versions, the representations of each, and the log of what befell it."""

import base64
import collections
import hashlib
import random
import threading
import time
from email.utils import formatdate

from .bodies import ANONYMOUS, GZIP, IDENTITY, Representation
from .events import Version
from .traits import Traits

USERS = ("alice", "bob", "carol")
CDN_NODES = 3
CONTENT_TYPE = "text/plain"
MOST_VERSIONS = 100  # a label has two digits for it
_FIRST_MODIFIED = 1_600_000_000


def base64_digest(algorithm, data):
    return base64.b64encode(hashlib.new(algorithm, data).digest()).decode()


def digest_fields(content):
    return {"content-md5": base64_digest("md5", content),
            "content-digest": f"sha-256=:{base64_digest('sha256', content)}:"}


def accepts_gzip(asked):
    return asked.get("accept-encoding", "").startswith("gzip")


class Resource:
    def __init__(self, number, traits, size, chance=None):
        self.number, self.traits = number, traits
        self.chance = chance or random.Random(0)
        self.path = f"/{traits.rule}/{number}"
        self.versions = [Version(time.monotonic(), size, edition=0)]
        self.purges = []
        self.answers = collections.deque(maxlen=1000)
        self.lock = threading.Lock()  # for `answers` and `chance`
        self.publishing = threading.Lock()  # held from a change until its purge has returned
        self.range_cap = self.chance.choice([100_000, 300_000, 524_288])
        first = self.chance.randrange(size // 2)
        self.signed_range = f"bytes={first}-{self.chance.randrange(first, size)}"
        self._whole_digests = {}

    @property
    def version(self):
        return len(self.versions) - 1

    def change(self, size=None, silently=False):
        last = self.versions[-1]
        self.versions.append(
            Version(time.monotonic(), size or last.size, last.edition + (not silently)))

    def log(self):
        with self.lock:
            return list(self.answers)

    def user_of(self, asked):
        """Whose body the origin gives to a request."""
        credential = asked.get(self.traits.credential)
        return credential.replace("=", " ").split()[-1] if credential else ANONYMOUS

    def standing_status(self, asked):
        """What such a request always gets in place of a representation, if anything."""
        if self.traits.audience == "moved":
            return 301
        if self.traits.audience == "members only" and self.user_of(asked) == ANONYMOUS:
            return 401
        signed = {"signed URL": self.signed_range, "signed token": asked.get("x-range-token", "")}
        if self.traits.ranges in signed and asked.get("range") != signed[self.traits.ranges]:
            return 403
        return None

    def select(self, asked, version):
        plain = (self.traits.gzip == "never" or not accepts_gzip(asked)
                 or (self.traits.gzip == "except ranges" and "range" in asked))
        return self.representation(version, IDENTITY if plain else GZIP, self.user_of(asked))

    def representation(self, version, coding=IDENTITY, user=ANONYMOUS):
        length = self.versions[version].size
        if coding == GZIP and self.traits.gzip != "same length":
            length = length * 2 // 3
        return Representation(self.number, version, coding, user, length)

    def representations(self):
        """All that there have been, newest first."""
        codings = [IDENTITY] if self.traits.gzip == "never" else [IDENTITY, GZIP]
        users = [ANONYMOUS, *USERS] if self.traits.credential else [ANONYMOUS]
        return [self.representation(version, coding, user)
                for version in range(self.version, -1, -1) for coding in codings for user in users]

    def is_private(self, representation):
        return self.traits.audience.startswith("private") and representation.user != ANONYMOUS

    def etags(self, representation):
        """One for each CDN node, if they differ. No URL is named, as in nginx's tags."""
        traits = self.traits
        tag = f"e{self.versions[representation.version].edition}"
        if representation.coding == GZIP and traits.gzip_etag == "its own":
            tag += "-gzip"
        if representation.user != ANONYMOUS and traits.user_etag == "its own":
            tag += f"-{representation.user}"
        if traits.validator == "per node":
            return [f'"{tag}-node{node}"' for node in range(CDN_NODES)]
        spellings = {"strong": [f'"{tag}"'], "weak": [f'W/"{tag}"'], "unquoted": [tag]}
        return spellings.get(traits.validator.split()[0], [])

    def last_modified(self, representation):
        if not self.traits.has_date:
            return None
        edition = self.versions[representation.version].edition
        return formatdate(_FIRST_MODIFIED + 60 * edition, usegmt=True)

    def whole_digest(self, representation):
        if representation not in self._whole_digests:
            digest = base64_digest("sha256", representation.read())
            self._whole_digests[representation] = f"sha-256=:{digest}:"
        return self._whole_digests[representation]


class Catalogue:
    """The URLs in use. New ones keep replacing the oldest, so cold paths stay common and no
    URL's log grows long."""

    IN_USE = 80
    REMEMBERED = 600  # for transfers, and nodes' own fetches, that outlast a URL's use
    REQUESTS_FOR_EACH = 30

    def __init__(self, seed, pinned):
        self._seed, self._pinned = seed, pinned
        self._resources = {}
        self._lock = threading.Lock()
        self._picks = 0
        self.count = 0
        self._latest = self._add()

    def _add(self):
        chance = random.Random(f"{self._seed} URL {self.count}")
        traits = Traits.draw(chance, self._pinned)
        resource = Resource(self.count, traits, traits.draw_size(chance), chance)
        self._resources[self.count] = resource
        self._resources.pop(self.count - self.REMEMBERED, None)
        self.count += 1
        return resource

    def find(self, number):
        return self._resources.get(number)

    def pick(self, chance):
        """Often the one that another client has just picked, so that requests meet."""
        with self._lock:
            self._picks += 1
            if self._picks % self.REQUESTS_FOR_EACH == 0 or self.count < self.IN_USE // 4:
                self._latest = self._add()
            elif chance.random() > 0.25:
                age = int(min(self.count, self.IN_USE) * chance.random() ** 2)
                self._latest = self._resources[self.count - 1 - age]
            return self._latest
