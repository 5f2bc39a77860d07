/* Decides what an upstream response is: a confirmation, a new object, or something to pass on. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "base/counters.h"
#include "proxy/http/date.h"
#include "proxy/http/fields.h"
#include "proxy/http/stored_head.h"
#include "proxy/http/url.h"

#define UNSHAREABLE_MARK_MS 120000

void fetch_note_upstream(struct fetch *fetch, const struct http_head *response)
{
    struct outcome *outcome = &fetch->fill->outcome;
    outcome->tier = fetch->routed ? TIER_SIBLING : fetch->tier;
    outcome->from_owner = fetch->routed;
    if (!response)
        return;
    outcome->status = response->status;
    address_format_ip(exchange_remote(fetch->exchange), outcome->peer);
    struct member_walk walk = {.head = response, .id = FIELD_CACHE_STATUS};
    for (struct span member; http_next_member(&walk, &member);) {
        text_add(&outcome->cache_status, member);
        text_add(&outcome->cache_status, SPAN(", "));
    }
}

bool response_extent(const struct http_head *response, uint64_t length, struct extent *extent,
                     uint64_t *total)
{
    if (response->status != 206) {
        *extent = (struct extent){0, length};
        *total = length;
        return true;
    }
    return http_parse_content_range(response, extent, total) &&
           (length == LENGTH_UNKNOWN || length == extent->end - extent->start);
}

int64_t fetch_response_born_ms(const struct fetch *fetch, const struct http_head *response)
{
    int64_t now_ms = clock_steady_ms();
    return now_ms - http_initial_age_ms(response, now_ms - fetch->asked_ms, clock_wall_ms());
}

static bool is_authorized(const struct fetch *fetch)
{
    return http_has(&fetch->ask.head, FIELD_AUTHORIZATION);
}

/* Makes an object from the head in `shared`, with this response's times. Frees the text. */
static struct object *object_from(const struct fetch *fetch, const struct http_head *response,
                                  struct object_parts parts, struct text *shared)
{
    parts.head = bytes_copy(text_span(shared));
    parts.asked_ms = fetch->asked_ms;
    parts.born_ms = fetch_response_born_ms(fetch, response);
    fetch_stamp_response(fetch, response, &parts);
    struct object *object = fetch_make_object(fetch, &parts, is_authorized(fetch));
    bytes_release(&parts.head);
    text_free(shared);
    if (object) {
        selector_label(&fetch->selector, object);
        object->id = selector_place(&fetch->selector, object);
    }
    return object;
}

/* A sibling cannot ask the origin for us, so only a copy that we would serve ourselves will do. */
static bool is_acceptable_from_tier(const struct fetch *fetch, struct object *object)
{
    return fetch->tier != TIER_SIBLING || (object->storable && fetch_may_use(fetch, object));
}

static void drop_known(const struct fetch *fetch)
{
    if (fetch->known && !is_authorized(fetch))
        cache_drop_object(fetch->cache, fetch->known);
}

static enum fetch_step ask_again_unconditionally(struct fetch *fetch)
{
    if (fetch->tier == TIER_SIBLING)
        return FETCH_CHOOSE_SOURCE;
    drop_known(fetch);
    object_release(fetch->known);
    fetch->known = NULL;
    return fetch_ask_again(fetch);
}

static bool speaks_of(const struct http_head *response, const struct object *object)
{
    struct validators update = http_validators(response, clock_wall_ms() / 1000);
    return http_validators_agree(&object->validators, &update);
}

static enum fetch_step confirm(struct fetch *fetch, const struct http_head *response)
{
    struct outcome *outcome = &fetch->fill->outcome;
    struct http_head stored;
    struct text shared = {0};
    stored_head_parse(bytes_span(fetch->known->parts.head), &stored);
    stored_head_merge(&stored, response, clock_wall_ms() / 1000, &shared, &outcome->text);
    struct object *object = object_from(fetch, response, fetch->known->parts, &shared);
    if (!object || !is_acceptable_from_tier(fetch, object)) {
        object_release(object);
        outcome->text.len = 0;
        return ask_again_unconditionally(fetch);
    }
    if (object->storable || !is_authorized(fetch))
        fetch_compare_with_lease(fetch, object->storable ? object : NULL);
    if (!object->storable || fetch->routed)
        drop_known(fetch);
    else if (!fetch->ask.directives.no_store)
        fetch_keep(fetch, object, KEEP_EVERYWHERE);
    count(COUNTER_REVALIDATED);
    fetch_note_upstream(fetch, response);
    ingest_begin(&fetch->ingest, fetch->fill, (struct extent){0, 0});
    fetch_publish_object(fetch, object, PROVENANCE_CONFIRMED);
    object_release(object);
    return FETCH_WAIT;
}

/* The part of an object of `total` bytes that the client's own range selects. */
static bool client_extent(const struct fetch *fetch, uint64_t total, struct extent *wanted)
{
    struct extent extents[HTTP_MAX_RANGES];
    if (!http_resolve_ranges(&fetch->client_range, 1, total, extents))
        return false;
    *wanted = extents[0];
    return true;
}

static bool may_become_object(const struct fetch *fetch, const struct http_head *response)
{
    const struct ask *ask = &fetch->ask;
    if (ask->head.method != METHOD_GET || ask->directives.no_store)
        return false;
    /* After If-Range, a 206 may leave out the fields that describe the object. */
    if (response->status == 206)
        return fetch->widened &&
               (!http_has(&ask->head, FIELD_IF_RANGE) || http_has(response, FIELD_CONTENT_TYPE));
    /* A redirect or an error may hold for this range, or this one of the key's URLs, alone. */
    return response->status == 200 || (!fetch->widened && !ask->shared_key.len);
}

static bool is_enough(const struct fetch *fetch, const struct object *object, struct extent extent)
{
    struct extent wanted;
    if (extent.start == 0 && extent.end == object->parts.length)
        return true;
    return object->resumable && (!client_extent(fetch, object->parts.length, &wanted) ||
                                 (extent.start <= wanted.start && wanted.start < extent.end));
}

static bool store(struct fetch *fetch, const struct http_head *response, uint64_t length)
{
    struct outcome *outcome = &fetch->fill->outcome;
    struct object_parts parts = {0};
    struct extent extent;
    if (!may_become_object(fetch, response) ||
        !response_extent(response, length, &extent, &parts.length))
        return false;
    struct text shared = {0};
    stored_head_build(response, clock_wall_ms() / 1000, &shared, &outcome->text);
    parts.salt = fetch_version_salt(fetch);
    parts.key = bytes_copy(ask_key(&fetch->ask));
    struct object *object = object_from(fetch, response, parts, &shared);
    bytes_release(&parts.key);
    if (object)
        object_assign_version(object);
    if (!object || !object->storable || !is_acceptable_from_tier(fetch, object) ||
        !is_enough(fetch, object, extent)) {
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
    ingest_begin_object(&fetch->ingest, fetch->fill, extent, fetch->cache, object, fetch->tier,
                        fetch_keeping_for(fetch, object, fetch->tier));
    ingest_keep_head(&fetch->ingest);
    fetch_publish_object(fetch, object, fetch->known ? PROVENANCE_REPLACED : PROVENANCE_FETCHED);
    object_release(object);
    return true;
}

/* Cuts the answer to a widened range back to what the client asked for. */
static bool narrow(struct fetch *fetch, const struct http_head *response, uint64_t length)
{
    struct outcome *outcome = &fetch->fill->outcome;
    struct extent extent;
    struct extent wanted;
    uint64_t total;
    if (!fetch->widened || response->status != 206 ||
        !response_extent(response, length, &extent, &total))
        return false;
    if (!client_extent(fetch, total, &wanted)) {
        outcome->status = 416;
        outcome->body = (struct extent){extent.start, extent.start};
        http_add_status_line(&outcome->text, 416, span_of(http_reason(416)));
        http_add_unsatisfied_range(&outcome->text, total);
    } else if (extent.start <= wanted.start && wanted.start < extent.end) {
        outcome->body = (struct extent){wanted.start, MIN(wanted.end, extent.end)};
        http_add_status_line(&outcome->text, 206, response->reason);
        http_copy_fields(&outcome->text, response,
                         FIELD_BIT(FIELD_CACHE_STATUS) | FIELD_BIT(FIELD_CONTENT_RANGE));
        http_add_content_range(&outcome->text, outcome->body, total);
    } else {
        return false;
    }
    ingest_begin(&fetch->ingest, fetch->fill, extent);
    return true;
}

static enum fetch_step relay(struct fetch *fetch, const struct http_head *response, uint64_t length)
{
    struct outcome *outcome = &fetch->fill->outcome;
    fetch_note_upstream(fetch, response);
    if (!narrow(fetch, response, length)) {
        outcome->body = (struct extent){0, length};
        http_add_status_line(&outcome->text, response->status, response->reason);
        http_copy_fields(&outcome->text, response, FIELD_BIT(FIELD_CACHE_STATUS));
        ingest_begin(&fetch->ingest, fetch->fill, outcome->body);
    }
    if (!http_has(response, FIELD_DATE))
        http_add_date_field(&outcome->text, clock_wall_ms() / 1000);
    outcome->declared_length = http_declared_length(response);
    text_add(&outcome->content_type, http_get(response, FIELD_CONTENT_TYPE));
    fetch_publish(fetch, OUTCOME_RELAY);
    return FETCH_WAIT;
}

static enum fetch_step relay_unstored(struct fetch *fetch, const struct http_head *response,
                                      uint64_t length)
{
    unsigned status = response->status;
    bool particular = status == 304 || status == 416 || (status == 206 && !fetch->widened) ||
                      is_authorized(fetch) || fetch->ask.directives.no_store;
    fetch->fill->outcome.others_may_share = particular;
    if (!particular && status < 500 && status != 429) {
        drop_known(fetch);
        if (fetch->ask.head.method == METHOD_GET && status != 206)
            fetch_compare_with_lease(fetch, NULL);
        if (fetch->ask.head.method == METHOD_GET)
            url_mark(&fetch->cache->unshareable, fetch->selector.url_id,
                     clock_steady_ms() + UNSHAREABLE_MARK_MS);
    }
    return relay(fetch, response, length);
}

static void invalidate_named(const struct fetch *fetch, struct span reference)
{
    struct span base = text_span(&fetch->ask.url);
    struct text url = {0};
    if (reference.len && url_resolve(base, reference, &url) &&
        url_same_origin(base, text_span(&url)) && !span_equal(base, text_span(&url)))
        fetch_invalidate(fetch, text_span(&url));
    text_free(&url);
}

/* RFC 9111, 4.4. */
static void invalidate_after(const struct fetch *fetch, const struct http_head *response)
{
    if (!http_method_invalidates(fetch->ask.head.method) || response->status >= 400)
        return;
    fetch_invalidate(fetch, text_span(&fetch->ask.url));
    invalidate_named(fetch, http_get(response, FIELD_LOCATION));
    invalidate_named(fetch, http_get(response, FIELD_CONTENT_LOCATION));
}

/* RFC 9111, 4.3.5. Without a validator in common, nothing shows that the body is still ours. */
static bool head_confirms(const struct fetch *fetch, const struct http_head *response)
{
    if (fetch->ask.head.method != METHOD_HEAD || response->status != 200 || !fetch->conditional)
        return false;
    const struct object *known = fetch->known;
    uint64_t length = http_declared_length(response);
    bool comparable = known->validators.etag.len ? http_has(response, FIELD_ETAG)
                                                 : http_has(response, FIELD_LAST_MODIFIED);
    return comparable && known->status == 200 && speaks_of(response, known) &&
           (length == LENGTH_UNKNOWN || length == known->parts.length);
}

/* The ingest then checks that the body starts with the bytes that clients already have. */
static bool can_take_over(const struct fetch *fetch, const struct http_head *response,
                          uint64_t length)
{
    const struct object *object = fetch->ingest.object;
    struct freshness freshness;
    return response->status == object->status && speaks_of(response, object) &&
           (length == LENGTH_UNKNOWN || length == object->parts.length) &&
           http_is_storable(response, is_authorized(fetch), &fetch->rules, clock_wall_ms() / 1000,
                            &freshness);
}

enum fetch_step fetch_judge_response(struct fetch *fetch, const struct http_head *response,
                                     uint64_t length)
{
    unsigned status = response->status;
    if (fetch->purpose == FETCH_RELAY) {
        invalidate_after(fetch, response);
        return relay(fetch, response, length);
    }
    if (fetch->published)
        return can_take_over(fetch, response, length) ? FETCH_WAIT : FETCH_END;
    if (fetch_may_predate_purge(fetch, response))
        return FETCH_CHOOSE_SOURCE;
    if (status == 304 && fetch->conditional)
        return speaks_of(response, fetch->known) ? confirm(fetch, response)
                                                 : ask_again_unconditionally(fetch);
    if (head_confirms(fetch, response))
        return confirm(fetch, response);
    if (fetch->tier == TIER_SIBLING)
        return status < 400 && store(fetch, response, length) ? FETCH_WAIT : FETCH_CHOOSE_SOURCE;
    if (status == 500 || (status >= 502 && status <= 504)) {
        fetch->fill->outcome.status = status;
        if (fetch_stand_in(fetch, 0))
            return FETCH_END;
    }
    return store(fetch, response, length) ? FETCH_WAIT : relay_unstored(fetch, response, length);
}
