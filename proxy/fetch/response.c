/* Decides what a first response is: a confirmation, a new object, or something to pass on. */
#include "proxy/fetch/gate.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/http/stored_head.h"

#define UNSHAREABLE_MARK_MS 120000
#define EXACT_RANGES_MARK_MS 120000

int64_t fetch_response_born_ms(const struct fetch *fetch, const struct http_head *response)
{
    int64_t now_ms = clock_steady_ms();
    return now_ms -
           http_initial_age_ms(response, now_ms - fetch->attempt.asked_ms, clock_wall_ms());
}

/* Makes an object from the head in `shared`, with this response's times. Frees the text. */
static struct object *object_from(const struct fetch *fetch, const struct http_head *response,
                                  struct object_parts parts, struct text *shared)
{
    parts.head = bytes_copy(text_span(shared));
    parts.asked_ms = fetch->attempt.asked_ms;
    parts.born_ms = fetch_response_born_ms(fetch, response);
    parts.fetched_with = gate_fetched_with(fetch, response);
    fetch_stamp_response(fetch, response, &parts);
    struct freshness_rules rules = fetch_rules_for(fetch, parts.leasing);
    struct object *object = object_new(&parts, &rules);
    bytes_release(&parts.head);
    text_free(shared);
    if (object) {
        selector_label(&fetch->selector, object);
        object->id = selector_place(&fetch->selector, object);
    }
    return object;
}

static void note_history(const struct object *known, struct object *object)
{
    const struct validators *validators = &object->validators;
    bool is_unchanged = known && (validators->etag.len || validators->last_modified.len) &&
                        http_validators_match(validators, &known->validators);
    object->parts.since_ms = is_unchanged ? known->parts.since_ms : object->parts.asked_ms;
    if (known)
        object->parts.previous_ms = is_unchanged ? known->parts.previous_ms : known->parts.asked_ms;
}

struct object *fetch_describe(const struct fetch *fetch, const struct http_head *response,
                              uint64_t total, struct text *personal)
{
    struct text shared = {0};
    stored_head_build(response, clock_wall_ms() / 1000, &shared, personal ? personal : &shared);
    struct object_parts parts = {.key = bytes_copy(ask_key(&fetch->ask)),
                                 .length = total,
                                 .salt = fetch_version_salt(fetch)};
    struct object *object = object_from(fetch, response, parts, &shared);
    bytes_release(&parts.key);
    if (object) {
        object_assign_version(object);
        note_history(fetch->known.object, object);
    }
    return object;
}

/* What one user is told is no reason to take a copy from the others. */
static bool speaks_for_all(const struct fetch *fetch)
{
    return fetch->terms.credentials == CREDENTIALS_NONE && fetch->terms.may_store;
}

static void drop_known(const struct fetch *fetch)
{
    if (fetch->known.object)
        cache_drop_object(fetch->cache, fetch->known.object);
}

static enum fetch_step ask_again_unconditionally(struct fetch *fetch)
{
    if (fetch->attempt.server == SERVER_SIBLING)
        return FETCH_CHOOSE_SOURCE;
    if (speaks_for_all(fetch))
        drop_known(fetch);
    object_release(fetch->known.object);
    fetch->known.object = NULL;
    return fetch_ask_again(fetch);
}

static bool speaks_of(const struct http_head *response, const struct object *object)
{
    struct validators update = http_validators(response, clock_wall_ms() / 1000);
    return http_validators_agree(&object->validators, &update);
}

static void keep_confirmed(struct fetch *fetch, struct object *object)
{
    /* An anonymous copy has allowances, which one user's confirmation would only take away. */
    bool is_of_use = object->freshness.lifetime_s > 0 || object->freshness.is_anonymous ||
                     !fetch->known.object->freshness.is_anonymous;
    if (!object->storable) {
        if (speaks_for_all(fetch)) {
            drop_known(fetch);
            fetch_doubt_lease(fetch);
        }
    } else if (fetch->attempt.server == SERVER_OWNER) {
        drop_known(fetch);
    } else if (fetch->terms.may_store && is_of_use) {
        fetch_compare_with_lease(fetch, object);
        fetch_keep(fetch, object, KEEP_EVERYWHERE);
    }
}

static enum fetch_step confirm(struct fetch *fetch, const struct http_head *response)
{
    const struct object *known = fetch->known.object;
    struct outcome *outcome = &fetch->fill->outcome;
    struct http_head stored;
    struct text shared = {0};
    stored_head_parse(bytes_span(known->parts.head), &stored);
    stored_head_merge(&stored, response, clock_wall_ms() / 1000, &shared, &outcome->text);
    struct object *object = object_from(fetch, response, known->parts, &shared);
    /* A 304 that one user alone may use says nothing of whose body this is: different users' pages
     * often have one date or one weak ETag. */
    bool is_admitted = object && gate_admits_object(fetch, object);
    if (!is_admitted && (!object || fetch->attempt.server == SERVER_SIBLING ||
                         fetch->terms.credentials != CREDENTIALS_NONE)) {
        object_release(object);
        outcome->text.len = 0;
        return ask_again_unconditionally(fetch);
    }
    object->storable = is_admitted;
    keep_confirmed(fetch, object);
    count(COUNTER_REVALIDATED);
    fetch_note_upstream(fetch, response);
    ingest_begin(&fetch->ingest, fetch->fill, (struct extent){0, 0});
    ingest_receive(&fetch->ingest, (struct extent){0, 0}, 0, true);
    fetch_publish_object(fetch, object, PROVENANCE_CONFIRMED);
    object_release(object);
    return FETCH_WAIT;
}

/* What to ingest of an object, of which the response may carry less than was asked for. False if
 * the rest could not be had. */
static bool plan_ingest(const struct fetch *fetch, const struct object *object,
                        struct extent carried, struct extent *planned)
{
    uint64_t length = object->parts.length;
    *planned = carried;
    /* A range of a body of unknown length cannot be described, so the origin should try. */
    if (carried.start == 0 && carried.end == length)
        return length != LENGTH_UNKNOWN || fetch->attempt.range_form != RANGE_WIDENED;
    struct extent asked[HTTP_MAX_RANGES];
    if (!object_allows_ranges(object) ||
        !http_resolve_ranges(&fetch->attempt.range, 1, length, asked) ||
        carried.start > asked->start)
        return false;
    planned->end = object_is_sliced(object) ? MAX(carried.end, asked->end) : length;
    return object_is_sliced(object) || carried.start == 0;
}

static bool store(struct fetch *fetch, const struct http_head *response, uint64_t length)
{
    struct outcome *outcome = &fetch->fill->outcome;
    struct ingest *ingest = &fetch->ingest;
    struct payload payload;
    struct extent planned;
    if (!gate_admits_response(fetch, response) ||
        !gate_read_payload(fetch, response, length, &payload))
        return false;
    struct object *object = fetch_describe(fetch, response, payload.total, &outcome->text);
    if (!object || !gate_admits_object(fetch, object) ||
        !plan_ingest(fetch, object, payload.extent, &planned)) {
        object_release(object);
        outcome->text.len = 0;
        return false;
    }
    if (http_has(response, FIELD_AGE))
        http_add_field(&outcome->text, SPAN("Age"), http_get(response, FIELD_AGE));
    fetch_compare_with_lease(fetch, object);
    url_unmark(&fetch->cache->unshareable, fetch->selector.url_id);
    drop_known(fetch);
    fetch_note_upstream(fetch, response);
    fetch->representation = object;
    fetch->retries =
        (struct retries){.offset = planned.start,
                         .own_range_worked = fetch->attempt.range_form == RANGE_AS_ASKED ||
                                             fetch->attempt.range_form == RANGE_ALIGNED};
    ingest_store_in(ingest, fetch->cache, object);
    ingest->keeping = fetch_keeping_for(fetch, object, fetch_tier(fetch));
    ingest_begin(ingest, fetch->fill, planned);
    ingest_receive(ingest, payload.extent, payload.total, length != LENGTH_UNKNOWN);
    if (!object_allows_ranges(object))
        ingest->taken = prefix_digest_new(0);
    ingest_keep_head(ingest);
    fetch_publish_object(fetch, object,
                         fetch->known.object ? PROVENANCE_REPLACED : PROVENANCE_FETCHED);
    return true;
}

enum fetch_step fetch_ask_without_widening(struct fetch *fetch)
{
    fetch->retries.range_choice = CHOICE_CLIENTS;
    fetch->retries.uncut_whole = UNCUT_ALWAYS;
    return fetch_ask_again(fetch);
}

/* A cache on the way answers several ranges with a body that no other source can continue. So where
 * parts cannot be stored, the whole is asked for, and the ranges are cut from it here. */
static enum fetch_step ask_in_another_form(struct fetch *fetch, const struct http_head *response,
                                           uint64_t length)
{
    struct range_spec specs[HTTP_MAX_RANGES];
    if (fetch->attempt.server == SERVER_ORIGIN || http_parse_ranges(fetch->ask.head, specs) == 1)
        return fetch_ask_without_widening(fetch);
    struct extent part;
    uint64_t total;
    bool ignores_ranges = response->status == 200 && length == LENGTH_UNKNOWN &&
                          !http_has(response, FIELD_CONTENT_RANGE);
    bool is_small_whole =
        response->status == 206 && http_parse_content_range(response, &part, &total) &&
        total <= MAX_BRIDGED_BYTES && !http_validators(response, clock_wall_ms() / 1000).strong.len;
    if (!ignores_ranges && !is_small_whole)
        return fetch_ask_without_widening(fetch);
    fetch->retries.range_choice = CHOICE_NONE;
    if (is_small_whole)
        fetch->retries.uncut_whole = UNCUT_NEVER;
    else if (http_has(response, FIELD_CONTENT_ENCODING))
        fetch->retries.uncut_whole = UNCUT_IF_CODED;
    return fetch_ask_again(fetch);
}

static bool must_be_cut(const struct fetch *fetch, const struct http_head *response)
{
    enum uncut_whole uncut = fetch->retries.uncut_whole;
    return response->status == 200 &&
           (uncut == UNCUT_NEVER ||
            (uncut == UNCUT_IF_CODED && !http_has(response, FIELD_CONTENT_ENCODING)));
}

static enum fetch_step relay_unstored(struct fetch *fetch, const struct http_head *response,
                                      uint64_t length)
{
    unsigned status = response->status;
    bool is_get = fetch->ask.head->method == METHOD_GET;
    bool is_own_range = status == 206 && fetch->attempt.range_form == RANGE_AS_ASKED;
    int64_t now_ms = clock_steady_ms();
    if (is_own_range && fetch->retries.range_choice == CHOICE_CLIENTS)
        url_mark(&fetch->cache->exact_ranges, fetch->selector.url_id,
                 now_ms + EXACT_RANGES_MARK_MS);
    bool particular = status == 304 || status == 416 || is_own_range || !fetch->terms.may_store ||
                      fetch->terms.credentials == CREDENTIALS_AUTHORIZATION;
    bool is_passing = status >= 500 || status == 429;
    /* A refusal may be of one client's manners. Only the node's own request has none. */
    bool shows_change = !particular && !is_passing && speaks_for_all(fetch) &&
                        (!http_refuses_client(status) || fetch->terms.is_background);
    const struct object *known = fetch->known.object;
    if (shows_change && known && (!known->parts.leasing || !fetch_concerns_lease(fetch)))
        drop_known(fetch);
    if (!particular && !is_passing && is_get)
        url_mark(&fetch->cache->unshareable, fetch->selector.url_id, now_ms + UNSHAREABLE_MARK_MS);
    fetch->fill->outcome.others_may_share = particular;
    enum fetch_step step = fetch_relay(fetch, response, length);
    if (shows_change && is_get && status != 206)
        fetch_doubt_lease(fetch);
    return step;
}

/* RFC 9111, 4.3.5. Without a validator in common, nothing shows that the body is still ours. */
static bool head_confirms(const struct fetch *fetch, const struct http_head *response)
{
    if (fetch->ask.head->method != METHOD_HEAD || response->status != 200 ||
        !fetch->attempt.conditional)
        return false;
    const struct object *known = fetch->known.object;
    uint64_t length = http_declared_length(response);
    bool comparable = known->validators.etag.len ? http_has(response, FIELD_ETAG)
                                                 : http_has(response, FIELD_LAST_MODIFIED);
    return comparable && known->status == 200 && speaks_of(response, known) &&
           (length == LENGTH_UNKNOWN || length == known->parts.length);
}

enum fetch_step fetch_judge_response(struct fetch *fetch, const struct http_head *response,
                                     uint64_t length)
{
    unsigned status = response->status;
    if (fetch->terms.purpose == FETCH_RELAY) {
        fetch_invalidate_after(fetch, response);
        return fetch_relay(fetch, response, length);
    }
    if (fetch_may_predate_purge(fetch, response))
        return FETCH_CHOOSE_SOURCE;
    if (status == 304 && fetch->attempt.conditional)
        return speaks_of(response, fetch->known.object) ? confirm(fetch, response)
                                                        : ask_again_unconditionally(fetch);
    if (head_confirms(fetch, response))
        return confirm(fetch, response);
    if (fetch->attempt.server == SERVER_SIBLING)
        return status < 400 && store(fetch, response, length) ? FETCH_WAIT : FETCH_CHOOSE_SOURCE;
    if (status >= 400 && fetch_serve_stale(fetch, status))
        return FETCH_END;
    if (must_be_cut(fetch, response) && length == LENGTH_UNKNOWN)
        return fetch_ask_without_widening(fetch);
    if (store(fetch, response, length))
        return FETCH_WAIT;
    if (must_be_cut(fetch, response))
        return fetch_ask_without_widening(fetch);
    return fetch_can_relay(fetch, response, length) ? relay_unstored(fetch, response, length)
                                                    : ask_in_another_form(fetch, response, length);
}
