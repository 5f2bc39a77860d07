/* Decides whether a response carries the missing slices of a known object. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "proxy/http/fields.h"
#include "proxy/http/url.h"
#include "proxy/net/destination.h"

#define MAX_REDIRECTS 5

static bool may_go_to(const struct fetch *fetch, struct span target)
{
    struct url url = url_split(target);
    struct error cause;
    return url_same_origin(target, text_span(&fetch->ask.url)) ||
           destination_allows_url(fetch->settings->config, &url, DESTINATION_HTTP, &cause);
}

static bool follow_redirect(struct fetch *fetch, const struct http_head *response)
{
    struct text target = {0};
    if (response->status / 100 != 3 || !http_has(response, FIELD_LOCATION) ||
        fetch->redirect_count++ >= MAX_REDIRECTS ||
        !url_resolve(fetch_url(fetch), http_get(response, FIELD_LOCATION), &target) ||
        (url_split(fetch_url(fetch)).secure && !url_split(text_span(&target)).secure) ||
        !may_go_to(fetch, text_span(&target))) {
        text_free(&target);
        return false;
    }
    text_free(&fetch->redirect);
    fetch->redirect = target;
    return true;
}

static bool is_same_version(const struct object *object, const struct http_head *response,
                            uint64_t total)
{
    struct validators validators = http_validators(response, clock_wall_ms() / 1000);
    /* A 200 of unknown length is held to the object's as it arrives. */
    return span_equal(validators.strong, object->validators.strong) &&
           (total == object->parts.length || total == LENGTH_UNKNOWN);
}

static enum fetch_step give_up(struct fetch *fetch, unsigned status)
{
    if (status >= 500) {
        fetch_fail(fetch, 502, "Upstream answered %u to a request for a part of the object.",
                   status);
        return FETCH_END;
    }
    cache_invalidate(fetch->cache, ask_key(&fetch->ask));
    fetch->fill->outcome.provenance = PROVENANCE_REPLACED;
    fetch_fail(fetch, 502, "The object changed upstream while a part of it was being fetched.");
    return FETCH_END;
}

enum fetch_step fetch_judge_slices(struct fetch *fetch, const struct http_head *response,
                                   uint64_t length)
{
    if (fetch_may_predate_purge(fetch, response))
        return FETCH_CHOOSE_SOURCE;
    struct object *object = fetch->known;
    struct extent extent;
    uint64_t total;
    bool has_data = response->status == 200 || response->status == 206;
    bool is_plain = has_data && response_extent(response, length, &extent, &total);
    bool same = is_plain && is_same_version(object, response, total);
    if (same && extent.start <= fetch->slices.start && extent.end > fetch->slices.start) {
        extent.end = MIN(extent.end, object->parts.length);
        fetch_note_upstream(fetch, response);
        ingest_begin_object(&fetch->ingest, fetch->fill, extent, fetch->cache, object, fetch->tier,
                            fetch_keeping_for(fetch, object, fetch->tier));
        fetch_publish_object(fetch, object, PROVENANCE_FETCHED);
        return FETCH_WAIT;
    }
    if (fetch->tier == TIER_SIBLING)
        return FETCH_CHOOSE_SOURCE;
    if (follow_redirect(fetch, response))
        return fetch_ask_again(fetch);
    /* The range led astray, or elsewhere. The whole object may still be where it was. */
    if (!fetch->whole_only && (fetch->redirect.len || same || (has_data && !is_plain))) {
        fetch->whole_only = true;
        fetch->redirect.len = 0;
        return fetch_ask_again(fetch);
    }
    return give_up(fetch, response->status);
}
