#include "proxy/cache/cache.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/cache/fill_table.h"
#include "proxy/cache/purge_job.h"
#include "proxy/cache/purged_slices.h"
#include "proxy/cache/slice_load.h"
#include "proxy/delayed/delayed.h"
#include "proxy/lease/leases.h"
#include "proxy/storage/layout.h"
#include "proxy/storage/memory_tier.h"
#include "proxy/storage/object_record.h"

#include <stdlib.h>

/* Far longer than the parent's journal takes to bring the same news. */
#define INVALIDATION_MARK_MS 30000

static void remove_purged_url(void *cache, struct span key)
{
    cache_remove_url(cache, key);
}

struct cache *cache_new(const struct config *config, struct store **stores, size_t store_count)
{
    struct cache *cache = must_zalloc(sizeof *cache);
    cache->memory = memory_tier_new(config->memory_size);
    cache->fills = fill_table_new();
    cache->slice_loads = slice_loads_new();
    cache->purged_slices = purged_slices_new();
    cache->wan_rate = wan_rate_new();
    wan_rate_adopt(cache->wan_rate, &config->wan_rate);
    cache->memory_budget = config->memory_size;
    disks_init(&cache->disks, stores, store_count);
    cache->disk_budget = disks_size(&cache->disks);
    cache->delayed = delayed_new(config, &cache->disks);
    if (config->role == ROLE_PARENT)
        cache->leases = leases_new(config);
    cache->purge_log = purge_log_open(
        (struct purge_targets){&cache->disks, cache->leases, remove_purged_url, cache});
    cache->purger = purger_new(cache);
    return cache;
}

void cache_free(struct cache *cache)
{
    purger_free(cache->purger);
    purge_log_free(cache->purge_log);
    leases_free(cache->leases);
    memory_tier_free(cache->memory);
    fill_table_free(cache->fills);
    slice_loads_free(cache->slice_loads);
    purged_slices_free(cache->purged_slices);
    wan_rate_free(cache->wan_rate);
    delayed_free(cache->delayed);
    disks_free(&cache->disks);
    free(cache);
}

static struct object *find_under(struct cache *cache, struct selector *selector, uint64_t id,
                                 bool use)
{
    struct object *object = memory_get_object(cache->memory, id, use);
    if (!object)
        return NULL;
    if (purge_log_judge(cache->purge_log, object) == PURGE_STATE_PURGED)
        cache_drop_object(cache, object);
    else if (selector_consider(selector, object, true) == SELECTION_MATCH)
        return object;
    object_release(object);
    return NULL;
}

struct object *cache_find(struct cache *cache, struct selector *selector, bool use)
{
    struct object *object = find_under(cache, selector, selector->url_id, use);
    if (!object && selector->variant_id)
        object = find_under(cache, selector, selector->variant_id, use);
    return object;
}

/* Any parent may have purged the object, so the volume leases of all must hold. */
static bool trusts_leases(const struct cache *cache, int64_t now_ms)
{
    bool has_parent_store = false;
    const struct source_list *sources = cache->sources;
    for (size_t i = 0; i < sources->count; i++) {
        struct source *source = sources->items[i];
        if (source->trusted_until_ms && source->trusted_until_ms(source) <= now_ms)
            return false;
        has_parent_store |= source->trusted_until_ms != NULL;
    }
    return has_parent_store;
}

/* Trust is looked at before the purge log, since it is renewed only after purges are applied. */
enum reuse cache_reuse(struct cache *cache, struct object *object, const struct ask *ask,
                       int64_t now_ms)
{
    bool lacks_lease = object->parts.leasing && !cache->leases &&
                       (object->parts.lease_expiry_ms <= now_ms || !trusts_leases(cache, now_ms));
    if (lacks_lease || !object_serves_key_of(object, ask) ||
        purge_log_judge(cache->purge_log, object) != PURGE_STATE_CLEAR)
        return REUSE_AFTER_VALIDATION;
    return http_reuse(&object->freshness, object_age_ms(object, now_ms), &ask->directives);
}

int64_t cache_pass_on_lease(struct cache *cache, struct object *object, const struct ask *ask,
                            int64_t now_ms)
{
    if (!cache->leases)
        return object->parts.lease_expiry_ms;
    /* Its version must not count as the one that is out, or the next would look like a change. */
    if (purge_log_judge(cache->purge_log, object) == PURGE_STATE_PURGED)
        return now_ms;
    int64_t expiry_ms = leases_grant(cache->leases, object, ask, now_ms);
    disks_set_expiry(&cache->disks, object->id, (uint32_t)(expiry_ms / 1000));
    return expiry_ms;
}

enum keeping cache_keeping_for(struct cache *cache, const struct object *object, enum tier from)
{
    if (from == TIER_DISK)
        return KEEP_FROM_DISK;
    return delayed_must_pass_over(cache->delayed, object) ? KEEP_DELAYED : KEEP_EVERYWHERE;
}

static enum kept put_on_disk(struct cache *cache, struct record record)
{
    if (disks_put(&cache->disks, record))
        return KEPT;
    /* A store that refuses with nothing waiting has failed, and later would be no better. */
    return disks_writes_waiting(&cache->disks) > 0 ? KEPT_FOR_NOW : KEPT_NOWHERE;
}

/* At a parent, so that its children can read the head and the slices together. */
static void publish_layout(struct cache *cache, const struct object *object)
{
    if (!cache->leases)
        return;
    struct layout layout = layout_of(object);
    struct text note = {0};
    if (object_is_sliced(object))
        layout_encode(&layout, &note);
    disks_set_note(&cache->disks, NOTE_LAYOUT, object->id, text_span(&note));
    text_free(&note);
}

enum kept cache_keep_object(struct cache *cache, struct object *object, enum keeping keeping)
{
    if (!memory_put_object(cache->memory, object) || keeping == KEEP_FROM_DISK ||
        !cache->disks.count)
        return KEPT;
    publish_layout(cache, object);
    if (keeping == KEEP_EVERYWHERE)
        return put_on_disk(cache, object_to_record(object));
    disks_remove(&cache->disks, object->id, 1); /* what it replaces */
    return KEPT_FOR_NOW;
}

enum kept cache_keep_slice(struct cache *cache, const struct object *object, uint64_t index,
                           struct bytes data, enum keeping keeping)
{
    bool in_memory = memory_put_slice(cache->memory, &object->parts.version, index, data);
    if (keeping == KEEP_FROM_DISK || !cache->disks.count)
        return in_memory ? KEPT : KEPT_NOWHERE;
    return keeping == KEEP_DELAYED ? KEPT_FOR_NOW
                                   : put_on_disk(cache, slice_to_record(object, index, data));
}

bool cache_write_out(struct cache *cache, struct object *object)
{
    if (disks_hold(&cache->disks, object->id) ||
        !disks_put(&cache->disks, object_to_record(object)))
        return false;
    /* Either this sees a removal or a replacement, or that one's last step sees this record. */
    struct object *current = memory_get_object(cache->memory, object->id, false);
    bool is_current = current == object;
    object_release(current);
    if (!is_current)
        disks_remove(&cache->disks, object->id, 1);
    return is_current;
}

bool cache_write_out_slice(struct cache *cache, const struct object *object, uint64_t index)
{
    struct bytes data;
    if (disks_hold(&cache->disks, slice_id(&object->parts.version, index)))
        return true;
    if (!memory_get_slice(cache->memory, &object->parts.version, index, false, &data))
        return false;
    disks_put(&cache->disks, slice_to_record(object, index, data));
    bytes_release(&data);
    return true;
}

/* The disk comes first so that it cannot refill memory, and last for the sake of a write-out. */
static void remove_everywhere(struct cache *cache, uint64_t first_id, unsigned id_count)
{
    disks_remove(&cache->disks, first_id, id_count);
    memory_remove(cache->memory, first_id, id_count);
    disks_remove(&cache->disks, first_id, id_count);
}

void cache_drop_object(struct cache *cache, const struct object *object)
{
    remove_everywhere(cache, object->id, 1);
}

void cache_drop_slices(struct cache *cache, const struct version *version, struct extent part)
{
    const uint64_t most_slices = 65536;
    uint64_t first = part.start / SLICE_SIZE;
    for (uint64_t i = first; i < MIN(howmany(part.end, SLICE_SIZE), first + most_slices); i++)
        remove_everywhere(cache, slice_id(version, i), 1);
}

/* Slices whose head is not at hand are left for replacement to find. */
static void retire_slices(struct cache *cache, uint64_t id)
{
    struct object *object = memory_get_object(cache->memory, id, false);
    if (object && object_is_sliced(object))
        purged_slices_add(cache, object, clock_steady_ms());
    object_release(object);
}

static void remove_variants(struct cache *cache, uint64_t id)
{
    /* The disk goes first, or a fetch that starts just now could bring its copy back. Fills look
     * at their mark after storing, so either they see it or these removals see their object. */
    disks_remove(&cache->disks, id, VARIANT_SLOTS);
    fill_table_cancel(cache->fills, id);
    remove_everywhere(cache, id, VARIANT_SLOTS);
}

void cache_remove_url(struct cache *cache, struct span key)
{
    retire_slices(cache, url_id(key));
    remove_variants(cache, url_id(key));
}

void cache_invalidate(struct cache *cache, struct span key)
{
    url_mark(&cache->invalidated, url_id(key), clock_steady_ms() + INVALIDATION_MARK_MS);
    remove_variants(cache, url_id(key));
    count(COUNTER_INVALIDATIONS);
}

struct source *cache_slice_source(struct cache *cache, const struct version *version,
                                  uint64_t index, enum tier farthest)
{
    uint64_t id = slice_id(version, index);
    const struct source_list *sources = cache->sources;
    for (size_t i = 0; i < sources->count; i++) {
        struct source *source = sources->items[i];
        struct record_facts facts;
        if (source->holds && source->tier <= farthest && source->holds(source, id, &facts))
            return source;
    }
    return NULL;
}

struct survey cache_survey(struct cache *cache, const struct object *object, struct extent wanted,
                           enum tier farthest)
{
    /* A length comes from the origin, so the search for a gap's end needs a bound of its own. */
    const uint64_t longest_gap_search = 4096 * SLICE_SIZE;
    struct survey survey = {0};
    for (uint64_t at = wanted.start - wanted.start % SLICE_SIZE;
         wanted.start < wanted.end && at < wanted.end; at += SLICE_SIZE) {
        uint64_t index = at / SLICE_SIZE;
        struct source *source = NULL;
        bool present =
            memory_get_slice(cache->memory, &object->parts.version, index, false, NULL) ||
            (source = cache_slice_source(cache, &object->parts.version, index, farthest)) != NULL;
        bool in_gap = survey.gap.end > 0;
        if (present && in_gap)
            break;
        if (present) {
            if (source && (!survey.farthest || source->tier > survey.farthest->tier))
                survey.farthest = source;
            continue;
        }
        if (!in_gap)
            survey.gap.start = at;
        bool is_too_long = at - survey.gap.start >= longest_gap_search;
        uint64_t last = is_too_long ? (wanted.end - 1) / SLICE_SIZE : index;
        survey.gap.end = last * SLICE_SIZE + slice_size(object, last);
        if (is_too_long)
            break;
    }
    return survey;
}
