/* What a fetch does at each event of its upstream exchange. */
#include "proxy/fetch/state.h"

#include "proxy/delayed/delayed.h"
#include "proxy/hierarchy.h"
#include "proxy/http/fields.h"

#define MAX_INTERIM_BYTES (64 * KIB)
/* A body waits this long, a slice, for a disk that is behind. */
#define BACKLOG_WAIT_MS 2
#define MAX_BACKLOG_WAITS 50
#define MAX_UNREAD_BACKLOG_WAITS 2500 /* for an errand that keeps no client waiting */

static void report_peer(const struct fetch *fetch, bool responded)
{
    if (fetch->tier == TIER_ORIGIN)
        return;
    struct source *source = fetch_current_source(fetch);
    if (source->report)
        source->report(source, fetch->query.peer, responded);
}

static void on_interim(void *context, const struct http_head *response)
{
    struct fetch *fetch = context;
    struct text *interim = &fetch->fill->interim;
    if (fetch->tier == TIER_PARENT && is_unshareable_notice(response)) {
        atomic_store(&fetch->fill->unshareable, true);
        fill_wake_readers(fetch->fill);
        return;
    }
    /* The client side has already answered Expect. */
    if (response->status == 100 || fetch->published || interim->len > MAX_INTERIM_BYTES)
        return;
    http_add_status_line(interim, response->status, response->reason);
    http_copy_fields(interim, response, 0);
    text_add(interim, SPAN("\r\n"));
    fill_wake_readers(fetch->fill);
}

static void on_head(void *context, const struct http_head *response, uint64_t length)
{
    struct fetch *fetch = context;
    report_peer(fetch, true);
    fetch_continue(fetch, fetch->purpose == FETCH_SLICES
                              ? fetch_judge_slices(fetch, response, length)
                              : fetch_judge_response(fetch, response, length));
}

static void on_backlog_timer(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct fetch *fetch = context;
    wakeup_send(fetch->wakeup);
}

static bool is_ahead_of_disk(const struct fetch *fetch)
{
    const struct ingest *ingest = &fetch->ingest;
    bool starts_undelayable =
        ingest->object && !ingest->slice && !fetch->settings->config->delayed_caching;
    return ingest->keeping == KEEP_EVERYWHERE &&
           (starts_undelayable || ingest_is_between_stored_slices(ingest)) &&
           (disks_are_backlogged(&fetch->cache->disks) || delayed_is_near(fetch->cache->delayed));
}

static bool has_waited_enough(const struct fetch *fetch)
{
    bool is_unread = fetch->is_errand && !fill_has_readers(fetch->fill);
    return fetch->backlog_waits >= (is_unread ? MAX_UNREAD_BACKLOG_WAITS : MAX_BACKLOG_WAITS);
}

/* Slices that the store refuses would leave holes to fetch again, so a short wait is cheaper. */
static bool waits_for_disk(struct fetch *fetch)
{
    if (!is_ahead_of_disk(fetch) || has_waited_enough(fetch)) {
        fetch->backlog_waits = 0;
        return false;
    }
    if (!fetch->backlog_timer)
        fetch->backlog_timer = evtimer_new(loop_base(fetch->worker->loop), on_backlog_timer, fetch);
    if (!evtimer_pending(fetch->backlog_timer, NULL)) {
        timer_start(fetch->backlog_timer, BACKLOG_WAIT_MS);
        fetch->backlog_waits++;
    }
    return true;
}

static size_t body_room(void *context, char **room)
{
    struct fetch *fetch = context;
    if (ingest_is_between_stored_slices(&fetch->ingest) && !fill_has_readers(fetch->fill))
        wakeup_send(fetch->wakeup); /* to judge again whether it is worth going on */
    return waits_for_disk(fetch) ? 0 : ingest_room(&fetch->ingest, room);
}

static void on_body(void *context, size_t size, bool last)
{
    struct fetch *fetch = context;
    if (!ingest_add(&fetch->ingest, size, last))
        fetch_continue(fetch, FETCH_END);
}

static void on_end(void *context)
{
    struct fetch *fetch = context;
    fetch->complete = ingest_finish(&fetch->ingest);
    fetch_continue(fetch, FETCH_END);
}

static unsigned status_for(enum exchange_failure failure)
{
    return failure == EXCHANGE_FORBIDDEN ? 403 : failure == EXCHANGE_TIMED_OUT ? 504 : 502;
}

static enum fetch_step after_failure(struct fetch *fetch, enum exchange_failure failure,
                                     const char *cause)
{
    /* A break in a parent's body is the origin's, passed on; a sibling's is its own. */
    if (fetch->published)
        return fetch->tier == TIER_SIBLING && ingest_rewind(&fetch->ingest) ? FETCH_CHOOSE_SOURCE
                                                                            : FETCH_END;
    report_peer(fetch, false);
    enum http_method method = fetch->ask.head.method;
    bool repeatable = !exchange_has_sent(fetch->exchange) || method == METHOD_CONNECT ||
                      (http_method_is_idempotent(method) && !fetch->upload);
    if (fetch->tier != TIER_ORIGIN && repeatable)
        return FETCH_CHOOSE_SOURCE;
    /* The origin may have acted on a request whose answer was lost. */
    if (http_method_invalidates(method) && exchange_has_sent(fetch->exchange))
        fetch_invalidate(fetch, text_span(&fetch->ask.url));
    int64_t allowance_s = fetch->settings->config->max_stale_when_unreachable / 1000;
    if (failure == EXCHANGE_FORBIDDEN || !fetch_stand_in(fetch, allowance_s)) {
        bool unvalidated = fetch->known && fetch->known->freshness.must_revalidate &&
                           failure != EXCHANGE_FORBIDDEN; /* RFC 9111, 5.2.2.2 */
        fetch_fail(fetch, unvalidated ? 504 : status_for(failure), "%s", cause);
    }
    return FETCH_END;
}

static void on_failure(void *context, enum exchange_failure failure, const char *cause)
{
    fetch_continue(context, after_failure(context, failure, cause));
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
