"""A brief generated run, and proof that its checker tells wrong responses from right ones."""

import pytest

from generated.bodies import GZIP
from generated.checker import judge
from generated.events import Answer, Exchange, Purge, Restart
from generated.resources import Resource, digest_fields
from generated.run import Run
from generated.traits import Traits

SIZE = 4000
BEFORE, BEGAN, DURING, ENDED = 10, 20, 21, 22
ALICE = {"cookie": "session=alice"}
RANGE = {"range": "bytes=100-199"}


@pytest.mark.slow
@pytest.mark.threads
def test_every_response_of_a_generated_run_is_right(tmp_path):
    run = Run(tmp_path, seed=1, responses=20_000, seconds=15).perform()
    if failures := run.failures():
        pytest.fail("\n".join([run.report(), *failures]), pytrace=False)


def url(**traits):
    resource = Resource(7, Traits(**traits), SIZE)
    resource.versions[0].began = 0
    return resource


def change(resource, at, purged_at=None, **how):
    resource.change(**how)
    resource.versions[-1].began = at
    if purged_at:
        resource.purges.append(Purge(at, resource.version, {"child1": purged_at}, purged_at))


def log_answer(resource, at, request="ours", **facts):
    resource.answers.append(Answer(at, "GET", {"x-request": request}, ended=at, **facts))


def response(resource, asked=None, span=None, fields=None, version=0, **variant):
    """A faithful response to a client of child1, for a test to spoil."""
    given = resource.representation(version, **variant)
    body = given.read(*span or ())
    fields = {"content-type": "text/plain", "content-length": str(len(body)),
              "etag": next(iter(resource.etags(given)), None),
              "last-modified": resource.last_modified(given),
              "content-encoding": given.coding == GZIP and "gzip",
              "content-range": span and f"bytes {span[0]}-{span[1] - 1}/{given.length}",
              **(fields or {})}
    return Exchange(resource, "child1", "GET", {"x-request": "ours", **(asked or {})}, BEGAN,
                    BEGAN, ENDED, status=206 if span else 200, body=body,
                    fields={name: value for name, value in fields.items() if value})


def spoiled(exchange, **changes):
    vars(exchange).update(changes)
    return exchange


def spliced(exchange, other):
    return spoiled(exchange, body=exchange.body[:1024] + other.read(1024))


def cut(exchange):
    return spoiled(exchange, body=exchange.body[:1000], ending="cut")


def fault(exchange, *restarts):
    verdict = judge(exchange, restarts)
    return verdict.reason if verdict.outcome == "fault" else None


def test_faithful_responses_are_complete():
    personal = url(audience="personal", validator="weak", gzip="shorter")
    for exchange in [response(url()), response(url(), RANGE, (100, 200)),
                     response(personal, ALICE, user="alice"), response(personal, ALICE),
                     response(personal, {"accept-encoding": "gzip"}, coding=GZIP)]:
        assert judge(exchange, []).outcome == "complete"


@pytest.mark.parametrize("other, kind", [
    ({"user": "alice"}, "bytes of two users"), ({"coding": GZIP}, "bytes of two codings"),
    ({"version": 1}, "bytes of two versions"), ({"url": 8}, "misplaced or foreign bytes")])
def test_a_splice_is_a_fault_even_in_a_response_that_was_given_up(other, kind):
    resource = url(audience="personal", validator="date", gzip="same length")
    change(resource, DURING)
    exchange = spliced(response(resource, ALICE), resource.representation(0)._replace(**other))
    assert fault(exchange) == fault(spoiled(exchange, ending="abandoned")) == kind


def test_bytes_from_the_next_offset_are_a_fault():
    exchange = response(url(), RANGE, (101, 201), {"content-range": f"bytes 100-199/{SIZE}"})
    assert fault(exchange) == "misplaced or foreign bytes"


@pytest.mark.parametrize("fields, kind", [
    ({"etag": '"e1"'}, "wrong validator"), ({"etag": None}, "wrong validator"),
    ({"content-encoding": "gzip"}, "wrong Content-Encoding"),
    ({"content-type": "text/html"}, "wrong Content-Type"),
    ({"content-range": "bytes 100-199/5000"}, "wrong length"),
    ({"content-range": "bytes 100-199/*"}, "wrong length"),
    ({"content-range": None}, "malformed"),
    (digest_fields(b"another part"), "wrong digest"),
    ({"repr-digest": "sha-256=:AA==:"}, "wrong digest"),
    ({"set-cookie": "visit=theirs"}, "another client's Set-Cookie")])
def test_fields_must_describe_the_body(fields, kind):
    assert fault(response(url(), RANGE, (100, 200), fields)) == kind


def test_a_short_body_must_not_pass_for_the_whole():
    exchange = cut(response(url(), fields={"content-length": None}))
    assert fault(spoiled(exchange, ending="complete")) == "wrong length"


def test_a_response_must_be_one_for_this_client():
    resource = url(audience="personal", validator="weak", gzip="shorter", vary="missing")
    assert fault(response(resource, ALICE, user="bob")) == "another user's response"
    assert fault(response(resource, user="bob")) == "another user's response"
    head = spoiled(response(resource, user="bob"), method="HEAD", body=b"")
    assert fault(head) == "another user's response"
    assert fault(response(resource, coding=GZIP)) == "a coding that the client does not accept"
    assert "in spite of Vary" in fault(response(url(audience="varies by cookie"), ALICE))


def test_a_range_is_as_asked_or_as_the_origin_would_answer():
    assert fault(response(url(), RANGE, (0, 200))) == "not the range asked for"
    assert not fault(response(url(ranges="start earlier"), RANGE, (0, 200)))
    assert fault(response(url(ranges="start earlier"), RANGE, (0, SIZE)))
    assert fault(response(url(), RANGE)) == "the whole for a range"
    assert not fault(response(url(ranges="ignored"), RANGE))
    assert fault(response(url(), {**RANGE, "if-range": '"older"'}, (100, 200)))


def test_each_part_of_several_is_checked():
    def multipart(*parts):
        body = b"".join(b"\r\n--b\r\nContent-Type: text/plain\r\nContent-Range: bytes %d-%d/%d"
                        b"\r\n\r\n%b" % (start, start + 99, SIZE, whole[source:source + 100])
                        for start, source in parts) + b"\r\n--b--\r\n"
        return spoiled(response(url(), {"range": "bytes=0-99,640-739"},
                                fields={"content-type": "multipart/byteranges; boundary=b"}),
                       status=206, body=body)
    whole = url().representation(0).read()
    assert not fault(multipart((0, 0), (640, 640)))
    assert fault(multipart((0, 0), (640, 0))) == "misplaced or foreign bytes"
    assert fault(multipart((0, 0))) == "not the range asked for"


@pytest.mark.parametrize("held, is_right", [('"e0"', True), ('"other"', False)])
def test_a_304_needs_a_condition_that_holds(held, is_right):
    exchange = spoiled(response(url(), {"if-none-match": held}), status=304, body=b"")
    assert (not fault(exchange)) == is_right


@pytest.mark.parametrize("silently", [False, True])
@pytest.mark.parametrize("purged_at, kind", [(BEFORE, "older than a final purge"), (DURING, None)])
def test_nothing_is_older_than_a_final_purge(silently, purged_at, kind):
    resource = url()
    change(resource, BEFORE, purged_at, silently=silently)
    assert fault(response(resource)) == kind
    assert not fault(response(resource, version=1))


@pytest.mark.parametrize("served_at, outcome", [(DURING - 0.1, "mixed"), (DURING + 0.1, "fault")])
def test_a_mix_is_excused_only_by_new_bytes_before_the_purge_returned(served_at, outcome):
    resource = url()
    change(resource, BEGAN, purged_at=DURING, silently=True)
    new = resource.representation(1)
    log_answer(resource, served_at, representation=new, spans=((0, SIZE),))
    assert judge(spliced(response(resource), new), []).outcome == outcome


def test_a_restart_excuses_only_its_own_clients_cuts():
    exchange = cut(response(url()))
    assert not fault(exchange, Restart("child1", "killed", DURING, DURING))
    assert fault(exchange, Restart("child1", "killed", BEFORE, BEFORE)) == "cut for no reason"
    assert fault(exchange, Restart("parent", "killed", DURING, DURING)) == "cut for no reason"


@pytest.mark.parametrize("traits", [
    {}, {"validator": "none"}, {"freshness": "no-store", "validator": "none"},
    {"freshness": "no-store", "validator": "weak"}, {"validator": "per node"}])
def test_lost_connections_excuse_no_cut(traits):
    resource = url(**traits)
    for _ in range(3):
        log_answer(resource, DURING, mishap="reset in body")
    assert fault(cut(response(resource))) == "cut for no reason"


@pytest.mark.parametrize("rule", ["leased", "none"])
def test_another_nodes_etag_excuses_no_cut(rule):
    resource = url(validator="per node", rule=rule)
    log_answer(resource, BEFORE, etag='"e0-node0"', spans=((0, SIZE),))
    log_answer(resource, DURING, etag='"e0-node1"', spans=((1000, SIZE),))
    assert fault(cut(response(resource))) == "cut for no reason"


@pytest.mark.parametrize("status", [403, 502])
def test_an_error_needs_a_cause_at_the_time(status):
    resource = url()
    exchange = spoiled(response(resource), status=status)
    log_answer(resource, BEFORE, mishap="error 403", status=403)
    assert fault(exchange) == f"{status} for no reason"
    log_answer(resource, DURING, mishap="error 403", status=403)
    assert not fault(exchange)
