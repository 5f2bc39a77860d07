"""What clients ask for."""

from harness import SLICE

from .resources import USERS
from .traits import weighted

CREDENTIALS = {"cookie": "session={}", "authorization": "Bearer {}"}
_ENCODINGS = {None: 45, "gzip": 35, "gzip, br": 8, "identity": 12}
_DIRECTIVES = {None: 80, "no-cache": 6, "max-age=0": 3, "max-stale": 3, "max-stale=600": 2,
               "stale-if-error=600": 5, "no-store": 1}
_KINDS = {"whole": 42, "range": 44, "ranges": 8, "head": 6}


def _offset(chance, size):
    """Often at the edge of a slice."""
    if chance.random() < 0.3:
        return max(0, chance.randrange(0, size, SLICE) + chance.choice([-1, 0, 0, 1]))
    return chance.randrange(size)


def _one_range(chance, size):
    first, other = sorted([_offset(chance, size), _offset(chance, size)])
    short = chance.choice([0, 99, 999, chance.randrange(SLICE // 4)])
    return weighted(chance, {f"{first}-{first + short}": 45, f"{first}-{other}": 22,
                             f"{other}-": 14, "0-": 3, f"-{short + 1}": 10,
                             f"{other}-{2 * size}": 4, f"{size + short}-": 2})


def _several_ranges(chance, size):
    """In order and apart, so that there is one right answer."""
    count = chance.randint(2, 4)
    room = size // count
    starts = [index * room + chance.randrange(room // 2) for index in range(count)]
    return ",".join(f"{start}-{start + chance.randrange(min(room // 4, 50_000))}"
                    for start in starts)


def _credentials(chance, traits):
    asked = {}
    user = chance.choice(USERS)
    for name, pattern in CREDENTIALS.items():
        if chance.random() < (0.6 if name == traits.credential else 0.06):
            asked[name] = pattern.format(user)
    return asked


def _condition(chance, resource, asked):
    """With a validator that this client could have from an earlier visit."""
    version = chance.choice([resource.version, chance.randint(0, resource.version)])
    held = resource.select(asked, version)
    resumes = "range" in asked and chance.random() < 0.8
    by_tag, by_date = ("if-range",) * 2 if resumes else ("if-none-match", "if-modified-since")
    options = [{by_tag: etag} for etag in resource.etags(held)]
    if date := resource.last_modified(held):
        options.append({by_date: date})
    return chance.choice(options or [{}])


def draw_request(chance, resource):
    """Returns a method and fields."""
    traits, size = resource.traits, resource.versions[-1].size
    asked = _credentials(chance, traits)
    for name, weights in ("accept-encoding", _ENCODINGS), ("cache-control", _DIRECTIVES):
        if value := weighted(chance, weights):
            asked[name] = value
    kind = "range" if traits.ranges.startswith("signed") else weighted(chance, _KINDS)
    if traits.ranges == "signed URL":
        asked["range"] = resource.signed_range
    elif kind.startswith("range"):
        asked["range"] = "bytes=" + (_one_range if kind == "range" else _several_ranges)(
            chance, size)
    if traits.ranges == "signed token":
        asked["x-range-token"] = asked["range"]
    if chance.random() < 0.15:
        asked.update(_condition(chance, resource, asked))
    return "HEAD" if kind == "head" else "GET", asked
