"""When a cut, an error or a mix is not the cache's fault. Each excuse rests on a logged event."""

from .bodies import ANONYMOUS
from .events import NEVER
from .site import PARENT

# Seconds for which a failure may be on its way to a request that joins another's fetch.
IN_TRANSIT = 1
VAIN_ATTEMPTS = 3  # after which a node gives up


def _failed_answers(exchange):
    return [answer for answer in exchange.resource.log()
            if answer.failed and exchange.overlaps(answer, IN_TRANSIT)]


def _upstream_restarts(exchange, restarts):
    return [restart for restart in restarts
            if exchange.node not in (PARENT, restart.node) and exchange.overlaps(restart)]


def _own_node_restarted(exchange, restarts):
    return any(restart.node == exchange.node and restart.began <= exchange.ended
               and exchange.connected <= restart.ended for restart in restarts)


def _changed_meanwhile(exchange):
    return any(exchange.began - IN_TRANSIT <= version.began <= exchange.ended
               for version in exchange.resource.versions[1:])


def _looked_changed(exchange):
    """The origin named an ETag other than the one before it, for the same bytes."""
    latest = {}
    for answer in exchange.resource.log():
        if answer.etag:
            before = latest.get(answer.representation, answer.etag)
            latest[answer.representation] = answer.etag
            if before != answer.etag and exchange.overlaps(answer):
                return True
    return False


def _is_storable(exchange):
    """For a response that has no strong validator, and so cannot be stored in parts."""
    traits, asked = exchange.resource.traits, exchange.asked
    states_lifetime = "max-age" in traits.freshness
    is_private = (traits.audience.startswith("private")
                  and exchange.resource.user_of(asked) != ANONYMOUS)
    has_lifetime_by_rule = traits.rule == "leased" or (
        traits.rule == "lifetime" and traits.freshness == "unstated")
    has_use = traits.validator != "none" or has_lifetime_by_rule or (
        states_lifetime and "max-age=0" not in traits.freshness)
    return has_use and not (
        is_private or "no-store" in (traits.freshness, asked.get("cache-control"))
        or ("authorization" in asked and not traits.shares_authorized)
        or ("cookie" in asked and not states_lifetime)
        or ("range" in asked and traits.ranges != "ignored"))


def _was_evicted_under_its_etag(exchange, reading):
    """The origin had sent all the rest under this ETag, and was asked again and gave another."""
    etag, log = exchange.fields.get("etag"), exchange.resource.log()
    if not reading.parts or not any(
            answer.etag not in (None, etag) and exchange.overlaps(answer) for answer in log):
        return False
    part = reading.parts[-1]
    reached = part.start + len(part.data)
    for start, stop in sorted(span for answer in log if answer.etag == etag
                              for span in answer.spans):
        if start <= reached:
            reached = max(reached, stop)
    return reached >= (part.stop or reading.representation.length)


def excuse_for_cut(exchange, restarts, readings):
    """`readings` are the ways to take what did arrive. With no head, there are none."""
    resource = exchange.resource
    if _own_node_restarted(exchange, restarts):
        return "its node restarted"
    if _changed_meanwhile(exchange):
        return "changed meanwhile"
    if any(exchange.overlaps(purge) for purge in resource.purges):
        return "purged meanwhile"
    if readings and all(each.representation.version < resource.version for each in readings):
        return "the origin no longer has that version"
    failures, lost_upstreams = _failed_answers(exchange), _upstream_restarts(exchange, restarts)
    if len(failures) + len(lost_upstreams) >= VAIN_ATTEMPTS:
        return "three failures upstream"
    own_failures = [answer for answer in failures
                    if answer.fields.get("x-request") == exchange.asked.get("x-request")]
    if ((own_failures or lost_upstreams) and not resource.traits.has_strong_validator
            and not _is_storable(exchange)):
        return "connection lost, unstorable and no strong validator"
    if resource.traits.validator == "per node":
        if failures or lost_upstreams:
            return "connection lost, an ETag for each node"
        if resource.traits.rule == "leased" and _looked_changed(exchange):
            return "purged as another ETag ended its lease"
        if any(_was_evicted_under_its_etag(exchange, reading) for reading in readings):
            return "evicted, an ETag for each node"
    return None


def explanation_for_status(exchange, restarts):
    """For an error or a redirect that is not the origin's usual answer."""
    status, failures = exchange.status, _failed_answers(exchange)
    if any(answer.status == status for answer in failures):
        return f"the origin's {status}"
    if status not in (502, 503, 504):
        return None
    if failures and status != 503:
        return f"{status} as the origin failed"
    if any(exchange.overlaps(restart, IN_TRANSIT) and (
            exchange.node != PARENT or restart.node == PARENT) for restart in restarts):
        return f"{status} around a restart"
    return None


def excuse_for_mix(exchange, new, offset):
    """For bytes of `new`, the first at `offset`, beside those of the version before."""
    resource = exchange.resource
    if resource.versions[new.version].edition != resource.versions[new.version - 1].edition:
        return None
    purge = next((purge for purge in resource.purges if purge.version >= new.version), None)
    returned = purge.final_at.get(exchange.node, NEVER) if purge else NEVER
    served_early = [span for answer in resource.log() for span in answer.spans
                    if answer.representation == new and answer.began < returned]
    if exchange.began < returned and any(start <= offset < stop for start, stop in served_early):
        return "a silent change was served before its purge returned"
    return None
