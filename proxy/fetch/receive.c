/* What a fetch does at each event of its upstream exchange. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/core/hierarchy.h"
#include "proxy/delayed/delayed.h"
#include "proxy/http/fields.h"

#define MAX_INTERIM_BYTES (64 * KIB)
/* A transfer that took longer over its last slice, for its origin or its client, is slow. */
#define SLOW_SLICE_MS 250
#define LONGEST_SLICE_WAIT_MS 2000
/* Before each slice, a body waits for a disk that is behind: this long, and at most this often. */
#define BACKLOG_WAIT_MS 2
#define MAX_BACKLOG_WAITS 50
#define MAX_UNREAD_BACKLOG_WAITS 2500 /* for a background fetch that keeps no client waiting */

static void report_peer(const struct fetch *fetch, bool responded)
{
    if (fetch->attempt.server == SERVER_ORIGIN)
        return;
    struct source *source = fetch_current_source(fetch);
    struct peer *peer = fetch->route.query.peer;
    if (responded)
        atomic_store_explicit(&peer->answered_ms, clock_steady_ms(), memory_order_relaxed);
    if (source->report)
        source->report(source, peer, responded);
}

/* A client or an origin can make one request fail, and that must not cost the others their peer. */
static void report_failure(const struct fetch *fetch, enum exchange_failure failure)
{
    const struct attempt *attempt = &fetch->attempt;
    if (attempt->server == SERVER_ORIGIN || attempt->answered)
        return;
    bool has_connected = exchange_remote(attempt->exchange)->any.sa_family != AF_UNSPEC;
    bool serves_others = fetch->route.query.peer->answered_ms > attempt->asked_ms;
    if (failure == EXCHANGE_MALFORMED)
        report_peer(fetch, true);
    else if (failure == EXCHANGE_UNREACHABLE || (!has_connected && failure == EXCHANGE_TIMED_OUT) ||
             (!serves_others && !fetch->terms.upload))
        report_peer(fetch, false);
}

static void on_interim(void *context, const struct http_head *response)
{
    struct fetch *fetch = context;
    struct text *interim = &fetch->fill->interim;
    enum server server = fetch->attempt.server;
    if ((server == SERVER_PARENT || server == SERVER_OWNER) && is_unshareable_notice(response)) {
        atomic_store(&fetch->fill->unshareable, true);
        fill_wake_readers(fetch->fill);
        return;
    }
    /* The client side has already answered Expect. */
    if (response->status == 100 || fetch->stage != STAGE_SEEKING ||
        interim->len > MAX_INTERIM_BYTES)
        return;
    http_add_status_line(interim, response->status, response->reason);
    http_copy_fields(interim, response, 0);
    text_add(interim, SPAN("\r\n"));
    fill_wake_readers(fetch->fill);
}

static void note_silence_from(struct fetch *fetch, int64_t since_ms)
{
    atomic_store_explicit(&fetch->fill->silent_since_ms, since_ms, memory_order_relaxed);
}

static void on_head(void *context, const struct http_head *response, uint64_t length)
{
    struct fetch *fetch = context;
    fetch->attempt.answered = true;
    fetch_refund_upload(fetch);
    note_silence_from(fetch, clock_steady_ms());
    report_peer(fetch, true);
    enum fetch_step step = fetch->stage == STAGE_SEEKING
                               ? fetch_judge_response(fetch, response, length)
                               : fetch_judge_part(fetch, response, length);
    if (step == FETCH_WAIT)
        exchange_limit_body_silence(fetch->attempt.exchange, fetch_short_patience_ms(fetch));
    fetch_continue(fetch, step);
}

static bool is_ahead_of_disk(const struct fetch *fetch)
{
    const struct ingest *ingest = &fetch->ingest;
    bool may_be_delayed =
        ingest->offset == ingest->extent.start && fetch->settings->config->delayed_caching;
    return ingest->object && ingest->keeping == KEEP_EVERYWHERE && !may_be_delayed &&
           ingest->offset % SLICE_SIZE == 0 &&
           (disks_are_backlogged(&fetch->cache->disks) || delayed_is_near(fetch->cache->delayed));
}

static bool has_waited_enough(const struct fetch *fetch)
{
    bool is_unread = fetch->terms.is_background && !fill_has_readers(fetch->fill);
    return fetch->ingest.disk_waits >= (is_unread ? MAX_UNREAD_BACKLOG_WAITS : MAX_BACKLOG_WAITS);
}

/* Slices that the store refuses would leave holes to fetch again, so a short wait is cheaper. */
static bool waits_for_disk(struct fetch *fetch)
{
    if (!is_ahead_of_disk(fetch) || has_waited_enough(fetch))
        return false;
    if (!fetch->timer || !evtimer_pending(fetch->timer, NULL)) {
        fetch_set_timer(fetch, BACKLOG_WAIT_MS);
        fetch->ingest.disk_waits++;
    }
    return true;
}

/* The budget has to last for all transfers, so in a crowd one that stores nothing takes little. */
static size_t largest_piece(enum fullness fullness)
{
    return fullness == FULLNESS_ROOMY ? SLICE_SIZE : fullness < FULLNESS_TIGHT ? 16 * KIB : 4 * KIB;
}

/* A slice that gets no buffer in time passes through in small pieces, and is not stored. */
static enum wait_state ask_for_buffer(struct fetch *fetch, size_t size)
{
    const struct ingest *ingest = &fetch->ingest;
    bool is_large = size > BUDGET_SMALL_BUFFER;
    struct budget_demand demand = {
        .account = fetch->fill->account,
        .resource = RESOURCE_BYTES,
        .amount = size,
        .is_new = ingest->offset == ingest->extent.start,
        .is_slow = is_large && ingest->slice_began_ms &&
                   clock_steady_ms() - ingest->slice_began_ms > SLOW_SLICE_MS,
        .wakeup = fetch->wakeup,
    };
    int64_t patience_ms = !is_large        ? fetch->settings->config->upstream_timeout
                          : demand.is_slow ? SLOW_SLICE_MS
                                           : LONGEST_SLICE_WAIT_MS;
    return waiter_ask(&fetch->waiter, fetch->worker->waiters, demand, patience_ms);
}

/* A buffer waits for the readers, then for the disk, and then for the budget. */
static bool take_buffer(struct fetch *fetch)
{
    struct ingest *ingest = &fetch->ingest;
    enum fullness fullness = account_fullness(fetch->fill->account);
    bool is_waiting = fetch->waiter.state != WAIT_NONE;
    if (!is_waiting &&
        (!fill_wants_more(fetch->fill, fullness > FULLNESS_ROOMY) || waits_for_disk(fetch)))
        return false;
    size_t size = is_waiting ? fetch->waiter.demand.amount
                             : ingest_buffer_size(ingest, largest_piece(fullness));
    enum wait_state state = ask_for_buffer(fetch, size);
    if (state == WAIT_EXPIRED) {
        count(COUNTER_BUDGET_UNSTORED);
        size = largest_piece(FULLNESS_TIGHT);
        state = ask_for_buffer(fetch, size);
    }
    if (state != WAIT_GRANTED)
        return false;
    ingest->disk_waits = 0;
    ingest_add_buffer(ingest, size);
    if (!fill_has_readers(fetch->fill))
        wakeup_send(fetch->wakeup); /* to judge again whether it is worth going on */
    return true;
}

static size_t body_room(void *context, char **room)
{
    struct fetch *fetch = context;
    bool pauses = ingest_needs_buffer(&fetch->ingest) && !take_buffer(fetch);
    note_silence_from(fetch, pauses ? 0 : clock_steady_ms());
    return pauses ? 0
                  : ingest_room(&fetch->ingest, fetch->worker->scratch, WORKER_SCRATCH_SIZE, room);
}

void fetch_resume_exchange(struct fetch *fetch)
{
    if (!fetch->fill->silent_since_ms)
        note_silence_from(fetch, clock_steady_ms());
    exchange_resume(fetch->attempt.exchange);
}

void fetch_throttle(struct fetch *fetch)
{
    struct exchange *exchange = fetch->attempt.exchange;
    if (!exchange || fetch->attempt.server != SERVER_PARENT)
        return;
    bool is_last = (fetch->terms.is_background || ask_is_prefetch(&fetch->ask)) &&
                   !fill_has_joiners(fetch->fill);
    exchange_throttle(exchange, fetch->cache->wan_rate, is_last ? WAN_LAST : WAN_ORDINARY);
    if (exchange_is_held_back(exchange) && fetch->fill->silent_since_ms)
        note_silence_from(fetch, clock_steady_ms());
}

static void on_body(void *context, size_t size, bool last)
{
    struct fetch *fetch = context;
    enum ingest_result result = ingest_add(&fetch->ingest, size, last);
    if (result != INGEST_GOES_ON)
        fetch_continue(fetch, fetch_after_wrong_body(fetch, result));
}

static void on_end(void *context)
{
    struct fetch *fetch = context;
    ingest_add(&fetch->ingest, 0, true);
    fetch_continue(fetch, fetch->ingest.finished ? FETCH_END : fetch_after_short_response(fetch));
}

static enum fetch_step after_no_response(struct fetch *fetch, enum exchange_failure failure,
                                         const char *cause)
{
    enum http_method method = fetch->ask.head->method;
    bool has_sent = exchange_has_sent(fetch->attempt.exchange);
    if (has_sent)
        fetch_invalidate_after(fetch, NULL);
    bool repeatable = !has_sent || method == METHOD_CONNECT ||
                      (http_method_is_idempotent(method) && !fetch->terms.upload);
    if (fetch->attempt.server != SERVER_ORIGIN && repeatable)
        return FETCH_CHOOSE_SOURCE;
    if (fetch->attempt.range_form == RANGE_WIDENED &&
        (failure == EXCHANGE_BROKEN || failure == EXCHANGE_MALFORMED))
        return fetch_ask_without_widening(fetch);
    if (failure != EXCHANGE_FORBIDDEN && fetch_serve_stale(fetch, 0))
        return FETCH_END;
    const struct object *known = fetch->known.object;
    bool unvalidated = known && failure != EXCHANGE_FORBIDDEN &&
                       known->freshness.must_revalidate; /* RFC 9111, 5.2.2.2 */
    fetch->fill->outcome.others_may_share = has_sent;
    fetch_fail(fetch, unvalidated ? 504 : exchange_failure_status(failure), "%s", cause);
    return FETCH_END;
}

static void on_failure(void *context, enum exchange_failure failure, const char *cause)
{
    struct fetch *fetch = context;
    report_failure(fetch, failure);
    fetch_continue(fetch, fetch->stage == STAGE_SEEKING ? after_no_response(fetch, failure, cause)
                                                        : fetch_after_loss(fetch, failure, cause));
}

static void on_tunnel(void *context, const struct http_head *response, struct stream *stream,
                      struct span early)
{
    struct fetch *fetch = context;
    struct outcome *outcome = &fetch->fill->outcome;
    report_peer(fetch, true);
    fetch_note_upstream(fetch, response);
    address_format_ip(stream_remote(stream), outcome->peer);
    if (response && response->status == 101) {
        http_add_status_line(&outcome->text, 101, response->reason);
        http_copy_fields(&outcome->text, response, FIELD_BIT(FIELD_CACHE_STATUS));
        text_add(&outcome->text, SPAN("Connection: upgrade\r\n"));
        http_add_field(&outcome->text, SPAN("Upgrade"), http_get(response, FIELD_UPGRADE));
    } else {
        outcome->status = 200;
        http_add_status_line(&outcome->text, 200, SPAN("Connection established"));
    }
    outcome->stream = stream;
    text_add(&outcome->early_bytes, early);
    fetch_publish(fetch, OUTCOME_TUNNEL);
    fetch_continue(fetch, FETCH_END);
}

const struct exchange_events fetch_exchange_events = {
    .on_interim = on_interim,
    .on_head = on_head,
    .body_room = body_room,
    .on_body = on_body,
    .on_end = on_end,
    .on_failure = on_failure,
    .on_tunnel = on_tunnel,
};
