"""Judges one exchange: is it one representation that the origin could have given that client?"""

from typing import NamedTuple

from .bodies import ANONYMOUS, GZIP, LINE, departure, is_mix_of
from .events import NEVER
from .excuses import excuse_for_cut, excuse_for_mix, explanation_for_status
from .parts import Malformed, take_apart
from .ranges import WHOLE, exact_shape, if_range_holds, is_not_modified, origin_shape
from .replies import MOVED_TO
from .resources import CONTENT_TYPE, accepts_gzip, digest_fields


class Verdict(NamedTuple):
    outcome: str  # "complete", "passing error", "cut", "abandoned", "mixed" or "fault"
    reason: str = ""  # the excuse, or the kind of fault
    detail: str = ""


def _fault(kind, detail=""):
    return Verdict("fault", kind, detail)


class _Reading:
    """A response, taken to be of one representation. Each check returns a fault, or None."""

    def __init__(self, exchange, shape, parts, representation):
        self.exchange, self.shape, self.parts = exchange, shape, parts
        self.representation = representation
        self.resource, self.asked, self.fields = exchange.resource, exchange.asked, exchange.fields
        self.etags = self.resource.etags(representation)
        self.modified = self.resource.last_modified(representation)
        self.has_whole_content = exchange.ending == "complete" and exchange.method == "GET"
        self.mix_excuse = None

    def first_fault(self):
        """Returns how many checks passed, and the fault. Those that identify come first."""
        checks = [self.check_bytes, self.check_validators, self.check_content_fields,
                  self.check_length, self.check_digests, self.check_condition, self.check_user,
                  self.check_coding, self.check_purges, self.check_range]
        for passed, check in enumerate(checks):
            if fault := check():
                return passed, fault
        return len(checks), None

    def check_bytes(self):
        for part in self.parts:
            if part.data and not self.representation.whole().startswith(part.data, part.start):
                self.mix_excuse = (self._excuse_mix_with(self.representation.version + 1)
                                   or self._excuse_mix_with(self.representation.version))
                return None if self.mix_excuse else self._wrong_bytes(part)

    def _excuse_mix_with(self, version):
        """If the body is a mix of this version and the one before."""
        if not 0 < version <= self.resource.version:
            return None
        old, new = (self.representation._replace(version=each) for each in (version - 1, version))
        if not all(is_mix_of([old, new], part.start, part.data) for part in self.parts):
            return None
        for part in self.parts:
            if (same := departure(part.data, old.read(part.start))) < len(part.data):
                return excuse_for_mix(self.exchange, new, part.start + same)

    def _wrong_bytes(self, part):
        at = departure(part.data, self.representation.read(part.start))
        sample = part.data[at:at + 2 * LINE]
        other = next((each for each in self.resource.representations()
                      if each.read(part.start + at, part.start + at + len(sample)) == sample), None)
        differing = [name for name in ("user", "coding", "version")
                     if other and getattr(other, name) != getattr(self.representation, name)]
        kind = f"bytes of two {differing[0]}s" if differing else "misplaced or foreign bytes"
        return _fault(kind, f"departs from '{self.representation.label}' at offset "
                            f"{part.start + at}, which is {at} into its part: "
                            f"{part.data[max(0, at - LINE):at]!r} and then {sample!r}")

    def check_validators(self):
        for name, right in ("etag", self.etags or [None]), ("last-modified", [self.modified]):
            may_lack = self.shape.status in (304, 416) or (
                self.shape.status == 206 and "if-range" in self.asked and name != "etag")
            if self.fields.get(name) not in right and (name in self.fields or not may_lack):
                return _fault("wrong validator", f"'{self.representation.label}' has {right}")

    def check_content_fields(self):
        coding = "gzip" if self.representation.coding == GZIP else None
        if self.parts and self.fields.get("content-encoding") != coding:
            return _fault("wrong Content-Encoding", f"the body is '{self.representation.label}'")
        if any(part.content_type != CONTENT_TYPE for part in self.parts):
            return _fault("wrong Content-Type")

    def check_length(self):
        length = self.representation.length
        fault = _fault("wrong length", f"'{self.representation.label}' has {length} bytes")
        if self.shape.status == 416 and self.fields.get("content-range") != f"bytes */{length}":
            return fault
        for part in self.parts:
            may_omit_total = part.stop is None or self.resource.traits.ranges == "no total"
            if part.total != length and not (part.total is None and may_omit_total):
                return fault
            if self.has_whole_content and part.start + len(part.data) != (part.stop or length):
                return fault

    def check_digests(self):
        right = {}
        if "repr-digest" in self.fields:
            right["repr-digest"] = self.resource.whole_digest(self.representation)
        if self.parts and ("content-md5" in self.fields or "content-digest" in self.fields):
            if self.has_whole_content:
                right.update(digest_fields(self.exchange.body))
            elif self.exchange.method == "HEAD":
                right.update(digest_fields(self.representation.read()))
        for name, value in right.items():
            if self.fields.get(name, value) != value:
                return _fault("wrong digest", f"{name} should be {value}")

    def check_condition(self):
        if self.shape.status == 304 and not is_not_modified(self.asked, self.etags, self.modified):
            return _fault("304 for what the client does not hold")

    def check_user(self):
        traits, user = self.resource.traits, self.representation.user
        if user not in (self.resource.user_of(self.asked), ANONYMOUS):
            return _fault("another user's response", f"it is '{self.representation.label}'")
        if self.resource.standing_status(self.asked):
            return _fault("served to a client that the origin refuses")
        varies = traits.audience == "varies by cookie" and traits.vary != "shorter on 304"
        if varies and user != self.resource.user_of(self.asked):
            return _fault("the anonymous response, in spite of Vary")

    def check_coding(self):
        if self.representation.coding == GZIP and not accepts_gzip(self.asked):
            return _fault("a coding that the client does not accept")

    def check_purges(self):
        for purge in self.resource.purges:
            if (purge.final_at.get(self.exchange.node, NEVER) < self.exchange.began
                    and self.representation.version < purge.version):
                return _fault("older than a final purge", f"it is '{self.representation.label}'")

    def check_range(self):
        if self.shape.status == 304:
            return None
        right = self._right_shapes()
        if self.shape.multipart and self.exchange.ending != "complete":
            right = [shape._replace(spans=shape.spans[:len(self.parts)]) for shape in right]
        if self.shape not in right:
            kind = "the whole for a range" if self.shape == WHOLE else "not the range asked for"
            return _fault(kind, f"{self.shape} is not in {list(dict.fromkeys(right))}")

    def _right_shapes(self):
        if not if_range_holds(self.asked, self.etags, self.modified):
            return [WHOLE]
        right = [exact_shape(self.asked, self.representation.length),
                 origin_shape(self.resource, self.representation, self.asked)]
        # Another CDN node does not know the tag, and an unquoted one is not valid in If-Range.
        if (self.asked.get("if-range") in self.etags
                and self.resource.traits.validator in ("per node", "unquoted")):
            right.append(WHOLE)
        return right


def _candidates(exchange, parts):
    """The representations that the body could be the start of; failing that, the right one."""
    resource = exchange.resource
    start, sample = (parts[0].start, parts[0].data[:2 * LINE]) if parts else (0, b"")
    return [each for each in resource.representations()
            if each.read(start, start + len(sample)) == sample
            ] or [resource.select(exchange.asked, resource.version)]


def _judge_ending(exchange, restarts, readings=()):
    if exchange.ending == "abandoned":
        return Verdict("abandoned")
    if excuse := excuse_for_cut(exchange, restarts, readings):
        return Verdict("cut", excuse)
    return _fault("cut for no reason" if exchange.status else "no answer", exchange.error)


def _judge_representation(exchange, restarts):
    try:
        shape, parts = take_apart(exchange)
    except Malformed as error:
        return _fault("malformed", str(error))
    fitting, misfits = [], []
    for representation in _candidates(exchange, parts):
        reading = _Reading(exchange, shape, parts, representation)
        passed, fault = reading.first_fault()
        if fault:
            misfits.append((passed, fault))
        elif exchange.ending != "complete":
            fitting.append(reading)
        else:
            excuse = reading.mix_excuse
            return Verdict("mixed", excuse) if excuse else Verdict("complete")
    if not fitting:
        return max(misfits, key=lambda misfit: misfit[0])[1]
    return _judge_ending(exchange, restarts, fitting)


def _judge_other_status(exchange, restarts):
    if exchange.status == 301 and exchange.fields.get("location") != MOVED_TO:
        return _fault("wrong Location")
    is_usual = exchange.status == exchange.resource.standing_status(exchange.asked)
    explanation = explanation_for_status(exchange, restarts)
    if not is_usual and not explanation:
        return _fault(f"{exchange.status} for no reason", repr(exchange.body[:300]))
    if exchange.ending != "complete":
        return _judge_ending(exchange, restarts)
    return Verdict("complete") if is_usual else Verdict("passing error", explanation)


def judge(exchange, restarts):
    if exchange.ending in ("hung", "malformed"):
        return _fault(exchange.ending, exchange.error)
    if exchange.status is None:
        return _judge_ending(exchange, restarts)
    own_cookie = f"visit={exchange.asked.get('x-request')}"
    if exchange.fields.get("set-cookie", own_cookie) != own_cookie:
        return _fault("another client's Set-Cookie")
    if exchange.status in (200, 206, 304, 416):
        return _judge_representation(exchange, restarts)
    return _judge_other_status(exchange, restarts)
