/* Gets a body's missing bytes from further responses: after a lost connection, after a range that
 * the origin cut short, and for the gaps of a stored object. */
#include "proxy/fetch/gate.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/core/hierarchy.h"
#include "proxy/http/url.h"
#include "proxy/upstream/destination.h"

#define MAX_REDIRECTS 5
/* Attempts in a row that bring nothing. A client with no head yet does better to start over, and
 * a child that is trying again has attempts of its own. */
#define MAX_FRUITLESS 5
#define MAX_FRUITLESS_BRIEFLY 1
/* Enough to come back to the same one of a few servers, each with an ETag of its own. */
#define MAX_OTHER_TAGS 12
#define MAX_OTHER_TAGS_AMONG_SERVERS 48
/* A refusal may be of our range, so after this many the client's own is tried. */
#define REFUSALS_OF_OUR_RANGE 2
#define SMALLEST_FRUIT KIB
#define RETRY_PAUSE_MS INT64_C(250)
#define LONGEST_RETRY_PAUSE_MS 1000

bool fetch_can_resume(const struct fetch *fetch)
{
    return gate_proof(fetch) != PROOF_NONE;
}

/* A private or signed URL may not work twice, so there a connection is given every chance. */
int64_t fetch_short_patience_ms(const struct fetch *fetch)
{
    const struct config *config = fetch->settings->config;
    if (fetch->retries.fruitless || gate_proof(fetch) != PROOF_VALIDATOR ||
        fetch->representation->is_relayed || span_contains(text_span(&fetch->ask.url), SPAN("?")))
        return 0;
    int64_t patience_ms = STALLS_TO_HANG * config->stall_timeout;
    /* A parent that resumes by itself spares every child the same. */
    if (fetch->attempt.server != SERVER_ORIGIN)
        patience_ms += config->stall_timeout;
    return patience_ms < config->upstream_timeout ? patience_ms : 0;
}

/* The repeat of a stream would take as long as the stream has, while its client hears nothing. */
bool fetch_is_stuck_repeating(const struct fetch *fetch, int64_t now_ms)
{
    const struct object *object = fetch->representation;
    return fetch->ingest.repeated && !object->storable && !object->validators.etag.len &&
           !object->validators.last_modified.len && object->parts.length == LENGTH_UNKNOWN &&
           now_ms - fetch->attempt.asked_ms >
               STALLS_TO_HANG * fetch->settings->config->stall_timeout;
}

/* Progress that had to repeat the body's start does not count, or it could take for ever. */
static void count_attempt(struct fetch *fetch)
{
    struct retries *retries = &fetch->retries;
    bool has_advanced = fetch->ingest.offset >= retries->offset + SMALLEST_FRUIT;
    if (has_advanced || !retries->failing_since_ms)
        retries->failing_since_ms = clock_steady_ms();
    if (has_advanced && !retries->from_start)
        retries->fruitless = retries->other_tags = 0;
    else
        retries->fruitless++;
    retries->offset = fetch->ingest.offset;
    retries->from_start = false;
}

static bool has_attempts_left(const struct fetch *fetch)
{
    bool can_leave_it = !fetch_is_committed(fetch) || is_marked_resuming(fetch->ask.head);
    return fetch->retries.fruitless <= (can_leave_it ? MAX_FRUITLESS_BRIEFLY : MAX_FRUITLESS);
}

static enum fetch_step try_again(struct fetch *fetch, int64_t pause_ms)
{
    fetch_restart_route(fetch);
    if (!pause_ms)
        return FETCH_CHOOSE_SOURCE;
    fetch_set_timer(fetch, pause_ms);
    return FETCH_PAUSE;
}

static int64_t pause_after_failure(const struct fetch *fetch)
{
    unsigned fruitless = fetch->retries.fruitless;
    return fruitless ? MIN(RETRY_PAUSE_MS * (fruitless - 1), LONGEST_RETRY_PAUSE_MS) : 0;
}

static bool is_still_wanted(const struct fetch *fetch)
{
    return !fetch->ingest.finished && fetch_can_resume(fetch);
}

enum fetch_step fetch_after_short_response(struct fetch *fetch)
{
    count_attempt(fetch);
    return is_still_wanted(fetch) && has_attempts_left(fetch) ? try_again(fetch, 0) : FETCH_END;
}

/* A server that is restarting refuses at once, so time bounds these attempts and not their count.
 */
static bool awaits_restart(struct fetch *fetch, int64_t patience_ms)
{
    int64_t now_ms = clock_steady_ms();
    if (!fetch->retries.failing_since_ms)
        fetch->retries.failing_since_ms = now_ms;
    return fetch_is_committed(fetch) && now_ms - fetch->retries.failing_since_ms < patience_ms;
}

enum fetch_step fetch_after_no_parent(struct fetch *fetch, const char *cause)
{
    if (awaits_restart(fetch, 2 * fetch->settings->config->connect_timeout))
        return try_again(fetch, RETRY_PAUSE_MS);
    fetch_fail(fetch, 502, "%s", cause);
    return FETCH_END;
}

enum fetch_step fetch_after_loss(struct fetch *fetch, enum exchange_failure failure,
                                 const char *cause)
{
    const struct attempt *attempt = &fetch->attempt;
    if (is_still_wanted(fetch) && failure != EXCHANGE_FORBIDDEN) {
        if (attempt->server != SERVER_ORIGIN && !attempt->answered)
            return FETCH_CHOOSE_SOURCE;
        if (failure == EXCHANGE_UNREACHABLE && !attempt->redirect.len) {
            if (awaits_restart(fetch, fetch->settings->config->connect_timeout / 2))
                return try_again(fetch, RETRY_PAUSE_MS);
        } else {
            count_attempt(fetch);
            if (has_attempts_left(fetch))
                return try_again(fetch, pause_after_failure(fetch));
        }
    }
    if (attempt->redirect.len && fetch->stage == STAGE_PROVING)
        fetch_publish(fetch, OUTCOME_LOST); /* the client can follow the redirect for itself */
    fetch_fail(fetch, exchange_failure_status(failure), "%s", cause);
    return FETCH_END;
}

enum fetch_step fetch_after_wrong_body(struct fetch *fetch, enum ingest_result result)
{
    const struct ingest *ingest = &fetch->ingest;
    /* A body that overruns its range may have started elsewhere, too. */
    if (result == INGEST_EXCESS && ingest->object) {
        cache_drop_object(fetch->cache, ingest->object);
        cache_drop_slices(fetch->cache, &ingest->object->parts.version,
                          (struct extent){fetch->retries.offset, ingest->offset});
    }
    return FETCH_END;
}

static bool may_go_to(const struct fetch *fetch, struct span target)
{
    struct url url = url_split(target);
    struct error cause;
    return (url.secure || !url_split(fetch_url(fetch)).secure) &&
           (url_same_origin(target, text_span(&fetch->ask.url)) ||
            destination_allows_url(fetch->settings->config, &url, DESTINATION_HTTP, &cause));
}

static bool follow_redirect(struct fetch *fetch, const struct http_head *response)
{
    struct text target = {0};
    if (response->status / 100 != 3 || !http_has(response, FIELD_LOCATION) ||
        fetch->retries.redirects++ >= MAX_REDIRECTS ||
        !url_resolve(fetch_url(fetch), http_get(response, FIELD_LOCATION), &target) ||
        !may_go_to(fetch, text_span(&target))) {
        text_free(&target);
        return false;
    }
    text_free(&fetch->attempt.redirect);
    fetch->attempt.redirect = target;
    return true;
}

static enum fetch_step take_part(struct fetch *fetch, const struct http_head *response,
                                 uint64_t length, struct payload payload)
{
    struct ingest *ingest = &fetch->ingest;
    if (fetch->stage == STAGE_PROVING && ingest->object && !payload.is_assumed) {
        /* All that an origin sends is worth storing, also if it ignores the range. */
        ingest->keeping = fetch_keeping_for(fetch, ingest->object, fetch_tier(fetch));
        ingest_begin(
            ingest, fetch->fill,
            (struct extent){payload.extent.start, MAX(payload.extent.end, ingest->extent.end)});
        fetch->retries.offset = ingest->offset;
    }
    fetch->retries.from_start = payload.extent.start == 0 && ingest->offset > SLICE_SIZE;
    ingest_receive(ingest, payload.extent, payload.total, length != LENGTH_UNKNOWN);
    ingest->is_unproven |= payload.is_assumed;
    if (gate_proof(fetch) == PROOF_PREFIX)
        ingest_compare_prefix(ingest, payload.is_assumed);
    struct span boundary = byteranges_boundary(fetch->representation->content_type);
    if (fetch->representation->opaque_form && boundary.len)
        ingest_swap_boundary(ingest, byteranges_boundary(http_get(response, FIELD_CONTENT_TYPE)),
                             boundary);
    count_add(COUNTER_RESUMED, fetch_is_committed(fetch));
    if (fetch->stage == STAGE_PROVING) {
        fetch_note_upstream(fetch, response);
        fetch_publish_object(fetch, fetch->representation, PROVENANCE_FETCHED);
    }
    return FETCH_WAIT;
}

/* Changes what the next attempt asks, so that it may fare better. False if none is worthwhile. */
static bool prepare_retry(struct fetch *fetch, enum part_verdict verdict)
{
    struct retries *retries = &fetch->retries;
    bool is_from_cache = fetch->attempt.server != SERVER_ORIGIN && !retries->avoid_copies;
    if (verdict != PART_OTHER_TAG)
        count_attempt(fetch);
    if (!is_still_wanted(fetch))
        return false;
    if (!fetch_is_committed(fetch))
        return verdict == PART_REFUSED && !fetch->attempt.redirect.len && has_attempts_left(fetch);
    if ((verdict == PART_UNCLEAR || verdict == PART_OTHER) && retries->range_choice < CHOICE_NONE)
        retries->range_choice++;
    else if (fetch->attempt.redirect.len ||
             (verdict == PART_REFUSED && retries->fruitless >= REFUSALS_OF_OUR_RANGE))
        retries->range_choice = MAX(retries->range_choice, CHOICE_CLIENTS);
    retries->avoid_copies |= verdict >= PART_OTHER;
    if (verdict == PART_OTHER_TAG)
        return ++retries->other_tags <=
               (retries->suspects_servers ? MAX_OTHER_TAGS_AMONG_SERVERS : MAX_OTHER_TAGS);
    return has_attempts_left(fetch) && (verdict != PART_CHANGED || is_from_cache);
}

/* One other ETag may be a new file. Several are more likely several servers. */
static void note_other_tag(struct retries *retries, const struct http_head *response)
{
    uint64_t tag = span_hash(http_get(response, FIELD_ETAG));
    retries->suspects_servers |= retries->other_tag && retries->other_tag != tag;
    retries->other_tag = tag;
}

enum fetch_step fetch_judge_part(struct fetch *fetch, const struct http_head *response,
                                 uint64_t length)
{
    if (fetch_may_predate_purge(fetch, response))
        return FETCH_CHOOSE_SOURCE;
    struct payload payload;
    enum part_verdict verdict = gate_judge_part(fetch, response, length, &payload);
    if (verdict == PART_JOINS)
        return take_part(fetch, response, length, payload);
    if (fetch->attempt.server == SERVER_SIBLING)
        return FETCH_CHOOSE_SOURCE;
    if (follow_redirect(fetch, response))
        return fetch_ask_again(fetch);
    if (fetch->attempt.server == SERVER_ORIGIN && response->status / 100 == 2 &&
        !fetch->retries.avoid_origin && gate_may_be_peers_multipart(fetch->representation)) {
        fetch->retries.avoid_origin = true;
        return try_again(fetch, RETRY_PAUSE_MS);
    }
    if (verdict == PART_OTHER_TAG)
        note_other_tag(&fetch->retries, response);
    if (prepare_retry(fetch, verdict))
        return try_again(fetch, verdict == PART_REFUSED ? pause_after_failure(fetch) : 0);
    if (verdict >= PART_OTHER_TAG && fetch->ingest.object && !fetch->attempt.redirect.len &&
        !fetch_has_sent_credentials(fetch))
        cache_invalidate(fetch->cache, ask_key(&fetch->ask));
    if (fetch->stage == STAGE_PROVING)
        fetch_publish(fetch, OUTCOME_LOST);
    return FETCH_END;
}
