"""When a cut, an error or a mix is not the cache's fault. Each excuse rests on a logged event."""

from .events import NEVER
from .site import PARENT

# Seconds for which a failure may be on its way to a request that joins another's fetch.
IN_TRANSIT = 1


def _failed_answers(exchange):
    return [answer for answer in exchange.resource.log()
            if answer.failed and exchange.overlaps(answer, IN_TRANSIT)]


def _own_node_restarted(exchange, restarts):
    return any(restart.node == exchange.node and restart.began <= exchange.ended
               and exchange.connected <= restart.ended for restart in restarts)


def _changed_meanwhile(exchange):
    return any(exchange.began - IN_TRANSIT <= version.began <= exchange.ended
               for version in exchange.resource.versions[1:])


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
