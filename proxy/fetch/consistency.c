/* A fetch's part in leases and purges. docs/internals/consistency.md has the argument. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "base/random.h"
#include "proxy/core/hierarchy.h"
#include "proxy/fetch/background_fetch.h"
#include "proxy/http/url.h"
#include "proxy/http/vary.h"
#include "proxy/lease/leases.h"
#include "proxy/purge/log.h"
#include "proxy/storage/memory_tier.h"

/* A lease, and not the response's own lifetime, says how long a leased object may be used. */
#define LEASED_LIFETIME_S ((int64_t)365 * 86400)
/* Age is rounded down to whole seconds. */
#define AGE_RESOLUTION_MS 1000

static bool grants_leases(const struct fetch *fetch)
{
    return fetch->cache->leases != NULL;
}

/* A parent goes by its rules. A child also believes what it is told. */
static enum leasing leasing_for(const struct fetch *fetch, bool said_to_be_leased)
{
    if (fetch->terms.leasing || grants_leases(fetch))
        return fetch->terms.leasing;
    return said_to_be_leased ? LEASING_ANNOUNCED : LEASING_NONE;
}

struct freshness_rules fetch_rules_for(const struct fetch *fetch, enum leasing leasing)
{
    struct freshness_rules rules = fetch->terms.rules;
    if (leasing) {
        bool polls = grants_leases(fetch) && leasing == LEASING_POLLED;
        rules.lifetime_s =
            polls ? fetch->settings->config->lease_poll_interval / 1000 : LEASED_LIFETIME_S;
        rules.override_lifetime = rules.never_stale = true;
        rules.is_index = false;
    }
    return rules;
}

void fetch_stamp_response(const struct fetch *fetch, const struct http_head *response,
                          struct object_parts *parts)
{
    int64_t lease_ms = 0;
    bool has_lease = fetch->attempt.server != SERVER_ORIGIN && lease_field_of(response, &lease_ms);
    /* With the parent away, what was leased stays so: a purge could not reach it here. */
    bool was_leased = fetch->attempt.server == SERVER_ORIGIN && fetch->known.object &&
                      fetch->known.object->parts.leasing;
    parts->stamp = fetch->terms.stamp;
    parts->leasing = leasing_for(fetch, has_lease || was_leased);
    parts->lease_expiry_ms = has_lease ? fetch->attempt.asked_ms + lease_ms : 0;
}

bool fetch_stamp_record(const struct fetch *fetch, const struct source *source,
                        struct object_parts *parts)
{
    struct purge_cover cover =
        purge_log_cover(fetch->cache->purge_log, bytes_span(parts->key), source->origin);
    enum purge_state state = purge_state_under(cover, parts);
    parts->leasing = leasing_for(fetch, parts->leasing != LEASING_NONE);
    if (source->tier == TIER_DISK) {
        if (state == PURGE_STATE_PURGED)
            disks_remove(&fetch->cache->disks, fetch->route.read.id, 1);
        return state != PURGE_STATE_PURGED;
    }
    parts->stamp = fetch->terms.stamp;
    return state == PURGE_STATE_CLEAR;
}

/* A fetch that a purge has overtaken must not share its slices' names with those that follow. */
uint64_t fetch_version_salt(const struct fetch *fetch)
{
    struct purge_cover cover = purge_log_cover(fetch->cache->purge_log, ask_key(&fetch->ask), 0);
    return fetch->terms.stamp < cover.dropped_below ? random_number() : cover.salt;
}

bool fetch_may_predate_purge(const struct fetch *fetch, const struct http_head *response)
{
    if (fetch_tier(fetch) != TIER_SIBLING)
        return false;
    return fetch_response_born_ms(fetch, response) - AGE_RESOLUTION_MS <=
           purge_log_cover(fetch->cache->purge_log, ask_key(&fetch->ask), 0).dropped_ms;
}

static void push_invalidation(const struct fetch *fetch, struct span key)
{
    if (key.len <= PURGE_MAX_KEY)
        purge_log_apply(fetch->cache->purge_log, (struct purge){.kind = PURGE_URL, .key = key});
}

/* This purge says that the answer is new, and so casts no doubt on the answer's validator. */
static void announce_change(struct fetch *fetch)
{
    struct span key = ask_key(&fetch->ask);
    if (key.len <= PURGE_MAX_KEY)
        fetch->own_purge =
            purge_log_apply_url_since(fetch->cache->purge_log, key, fetch->terms.stamp);
}

/* A replica that reloads may apply an old purge again. Its salt shows that it came first. */
bool fetch_is_overtaken_by_purge(const struct fetch *fetch)
{
    struct purge_log *purge_log = fetch->cache->purge_log;
    if (purge_log_judge(purge_log, fetch->representation) != PURGE_STATE_PURGED)
        return false;
    struct purge_cover cover = purge_log_cover(purge_log, ask_key(&fetch->ask), 0);
    return !cover.dropped_below || (cover.dropped_below != fetch->own_purge &&
                                    cover.salt != fetch->representation->parts.salt);
}

bool fetch_concerns_lease(const struct fetch *fetch)
{
    struct leases *leases = fetch->cache->leases;
    return leases && fetch->terms.leasing && leases_see_change(leases, &fetch->ask, NULL);
}

/* A copy that has no lifetime may be one user's own, and shows no change. Nor does an answer that a
 * purge has overtaken. */
void fetch_compare_with_lease(struct fetch *fetch, struct object *answer)
{
    struct leases *leases = fetch->cache->leases;
    if (!leases || !fetch->terms.leasing ||
        (!answer->freshness.is_anonymous && answer->freshness.lifetime_s == 0) ||
        purge_log_judge(fetch->cache->purge_log, answer) == PURGE_STATE_PURGED)
        return;
    if (leases_see_change(leases, &fetch->ask, answer))
        announce_change(fetch);
    else
        answer->parts.lease_expiry_ms =
            leases_grant(leases, answer, &fetch->ask, clock_steady_ms());
}

/* An origin may treat one client apart, so the parent asks for itself before it tells everyone. */
void fetch_doubt_lease(const struct fetch *fetch)
{
    if (!fetch_concerns_lease(fetch))
        return;
    if (fetch->terms.is_background) {
        push_invalidation(fetch, ask_key(&fetch->ask));
        return;
    }
    struct text fields = {0};
    if (fetch->known.object)
        http_copy_varied_fields(&fields, fetch->ask.head,
                                bytes_span(fetch->known.object->vary_names));
    text_add(&fields, SPAN("Cache-Control: no-cache\r\n"));
    background_fetch_start(fetch->worker,
                           &(struct background_request){.url = text_span(&fetch->ask.url),
                                                        .fields = text_span(&fields)});
    text_free(&fields);
}

static bool is_held(struct cache *cache, struct span key)
{
    struct object *object = memory_get_object(cache->memory, url_id(key), false);
    bool in_memory = object != NULL;
    object_release(object);
    return in_memory || disks_hold(&cache->disks, url_id(key));
}

/* Most unsafe requests go to URLs that nobody caches, and the children need not hear of those. */
static void invalidate(const struct fetch *fetch, struct span url)
{
    const struct rules *rules = fetch->settings->rules;
    struct text shared_key = {0};
    rules_shared_key(rules, url, &shared_key);
    struct span key = shared_key.len ? text_span(&shared_key) : url;
    bool concerns_children =
        grants_leases(fetch) && (rules_leasing(rules, url) || is_held(fetch->cache, key));
    cache_invalidate(fetch->cache, key);
    if (concerns_children)
        push_invalidation(fetch, key);
    text_free(&shared_key);
}

static void invalidate_named(const struct fetch *fetch, struct span reference)
{
    struct span base = text_span(&fetch->ask.url);
    struct text url = {0};
    if (reference.len && url_resolve(base, reference, &url) &&
        url_same_origin(base, text_span(&url)) && !span_equal(base, text_span(&url)))
        invalidate(fetch, text_span(&url));
    text_free(&url);
}

/* RFC 9111, 4.4. The origin may also have acted on a request whose answer was lost, here or at a
 * gateway on the way. */
void fetch_invalidate_after(const struct fetch *fetch, const struct http_head *response)
{
    bool is_lost = !response || response->status == 502 || response->status == 504;
    if (!http_method_invalidates(fetch->ask.head->method) || (!is_lost && response->status >= 400))
        return;
    invalidate(fetch, text_span(&fetch->ask.url));
    if (is_lost)
        return;
    invalidate_named(fetch, http_get(response, FIELD_LOCATION));
    invalidate_named(fetch, http_get(response, FIELD_CONTENT_LOCATION));
}
