"""The ways in which real origins differ. Each URL draws one value of each trait."""

import types

from harness import KIB, MIB, SLICE

from .bodies import LARGEST

# Values and their weights. The first value of each trait is the plain one.
TRAITS = {
    "size": {"few slices": 52, "small": 22, "one slice": 16, "whole slices": 8, "large": 2},
    "validator": {"strong": 20, "strong and date": 15, "weak": 10, "unquoted": 8, "date": 17,
                  "weak and date": 8, "per node": 10, "none": 12},
    "freshness": {"max-age=3600": 40, "public, max-age=3600": 10, "unstated": 14, "max-age=1": 10,
                  "no-cache": 6, "no-store": 5, "max-age=0, must-revalidate": 3,
                  "max-age=1, stale-while-revalidate=60": 6, "max-age=1, stale-if-error=60": 6},
    # What a client that accepts gzip gets. On the fly, a body is chunked and ranges are ignored.
    "gzip": {"never": 60, "shorter": 12, "same length": 12, "on the fly": 11, "except ranges": 5},
    "gzip_etag": {"its own": 1, "the same": 1},
    "vary": {"right": 5, "missing": 3, "shorter on 304": 2},
    "framing": {"length": 85, "chunked": 12, "until close": 3},
    "ranges": {"honoured": 50, "ignored": 8, "capped": 7, "signed URL": 3, "signed token": 2,
               "no total": 5, "start earlier": 5, "start later": 4, "as 200": 4,
               "always multipart": 4, "first only": 4, "one or whole": 4},
    "digests": {"none": 88, "of the part": 8, "of the whole": 4},
    # Who gets a body of their own, and how the origin says so. "personal" does not say.
    "audience": {"public": 58, "personal": 13, "varies by cookie": 7, "private by cookie": 6,
                 "private by authorization": 8, "by authorization": 4, "members only": 3,
                 "moved": 1},
    "user_etag": {"its own": 1, "the same": 1},
    "sets_cookie": {"no": 9, "yes": 1},
    "rule": {"none": 86, "lifetime": 7, "leased": 7},
    "reliability": {"steady": 45, "flaky": 55},
}

_SIZES = {
    "small": lambda chance: chance.randint(200, 20 * KIB),
    "one slice": lambda chance: chance.randint(20 * KIB, SLICE),
    "few slices": lambda chance: chance.randint(SLICE + 1, 1200 * KIB),
    "whole slices": lambda chance: chance.randint(1, 4) * SLICE + chance.choice([-1, 0, 0, 1]),
    "large": lambda chance: chance.randint(5 * MIB, LARGEST),
}


def weighted(chance, weights):
    return chance.choices(list(weights), list(weights.values()))[0]


def share_of(name, value):
    return TRAITS[name][value] / sum(TRAITS[name].values())


class Traits(types.SimpleNamespace):
    def __init__(self, **values):
        super().__init__(**{name: next(iter(TRAITS[name])) for name in TRAITS} | values)

    @classmethod
    def draw(cls, chance, pinned):
        traits = cls(**{name: weighted(chance, TRAITS[name]) for name in TRAITS} | pinned)
        traits._keep_detectable(chance)
        return traits

    def _keep_detectable(self, chance):
        """No cache could tell that a response is personal if its origin says to share it."""
        if self.audience == "personal":
            self.freshness = "unstated"
            if self.validator not in ("weak", "date"):
                self.validator = chance.choice(["weak", "date"])
        if self.audience in ("by authorization", "members only") and self.shares_authorized:
            self.freshness = "max-age=3600"
        if not self.audience.startswith("private"):
            self.user_etag = "its own"

    def draw_size(self, chance):
        return _SIZES[self.size](chance)

    @property
    def shares_authorized(self):
        return "public" in self.freshness or "must-revalidate" in self.freshness

    @property
    def has_date(self):
        return "date" in self.validator or self.validator == "per node"

    @property
    def has_strong_validator(self):
        return self.validator not in ("weak", "none")

    @property
    def credential(self):
        """The request field that selects a user's own body, if there is one."""
        if self.audience in ("public", "moved"):
            return None
        by_cookie = self.audience == "personal" or self.audience.endswith("cookie")
        return "cookie" if by_cookie else "authorization"

    def unusual(self):
        return [(name, value) for name, value in vars(self).items()
                if value != next(iter(TRAITS[name]))]
