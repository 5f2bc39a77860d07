"""All that is known about a wrong response, for a person to read."""

from .events import NEVER

_ANSWERS_BEFORE, _ANSWERS_DURING = 14, 20
_UNTELLING = ("host", "via", "x-request")


def _fields(fields, left_out=()):
    return " | ".join(f"{name}: {value}" for name, value in fields.items() if name not in left_out)


def _answer(answer):
    via = [hop.split()[1] for hop in answer.fields.get("via", "").split(",") if hop]
    spans = ",".join(f"{start}-{stop - 1}" for start, stop in answer.spans)
    label = answer.representation and f"'{answer.representation.label}'"
    result = [answer.status, label, answer.etag, spans,
              answer.mishap and answer.mishap.upper(), answer.progress]
    return (f"{answer.method} {answer.fields.get('x-request')} via {'>'.join(via)} "
            f"[{_fields(answer.fields, _UNTELLING)}] -> "
            + " ".join(str(word) for word in result if word))


def _timeline(exchange, restarts):
    """Yields when each event began and ended, and what it was."""
    resource = exchange.resource
    log = [answer for answer in resource.log() if answer.began <= exchange.ended]
    before = [answer for answer in log if answer.began < exchange.began]
    during = log[len(before):]
    shown = before[-_ANSWERS_BEFORE:] + during[:_ANSWERS_DURING]
    for answer in shown:
        yield answer.began, answer.ended, _answer(answer)
    if len(shown) < len(log):
        yield exchange.ended, None, f"({len(log) - len(shown)} more answers are left out)"
    for number, version in enumerate(resource.versions):
        yield version.began, None, (
            f"VERSION {number}, edition {version.edition}, {version.size} bytes")
    for purge in resource.purges:
        yield purge.began, purge.ended, f"PURGE, final at {', '.join(purge.final_at) or 'no node'}"
    for restart in restarts:
        if restart.ended >= resource.versions[0].began:
            yield restart.began, restart.ended, f"RESTART of {restart.node}, {restart.how}"
    yield exchange.began, exchange.ended, "THIS REQUEST"


def diagnose(exchange, verdict, site):
    def moment(time):
        return "" if time is None else "..." if time == NEVER else f"{time - exchange.began:+.3f}"
    resource = exchange.resource
    traits = "; ".join(f"{name}={value}" for name, value in resource.traits.unusual())
    events = sorted(_timeline(exchange, site.restarts), key=lambda event: event[0])
    return "\n".join([
        f"== {verdict.reason}: {verdict.detail}",
        f"URL       {resource.path}: {traits or 'plain'}",
        f"request   {exchange.method} at {exchange.node} under {site.cooperation} "
        f"[{_fields(exchange.asked)}]; the client {exchange.conduct}",
        f"response  {exchange.status} [{_fields(exchange.fields)}]",
        f"body      {len(exchange.body)} bytes, {exchange.ending}: {exchange.body[:64]!r}",
        *(f"  {moment(began):>8} {moment(ended):>8}  {what}" for began, ended, what in events),
    ])
