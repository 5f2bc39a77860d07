#include "proxy/cache/cache.h"

#include "base/clock.h"
#include "base/counters.h"
#include "proxy/cache/fill_table.h"
#include "proxy/cache/memory_tier.h"
#include "proxy/cache/object_record.h"
#include "proxy/cache/slice_load.h"

#include <stdlib.h>

/* Far longer than the parent's journal takes to bring the same news. */
#define INVALIDATION_MARK_MS 30000

struct cache *cache_new(const struct config *config, struct store **stores, size_t store_count)
{
    struct cache *cache = must_zalloc(sizeof *cache);
    cache->memory = memory_tier_new(config->memory_size);
    cache->fills = fill_table_new();
    cache->slice_loads = slice_loads_new();
    cache->memory_budget = config->memory_size;
    cache->disk_budget = store_count * config->store_size;
    disks_init(&cache->disks, stores, store_count);
    if (store_count)
        cache_add_source(cache, &cache->disks.source);
    return cache;
}

void cache_free(struct cache *cache)
{
    memory_tier_free(cache->memory);
    fill_table_free(cache->fills);
    slice_loads_free(cache->slice_loads);
    free(cache->sources);
    free(cache);
}

void cache_add_source(struct cache *cache, struct source *source)
{
    cache->sources =
        must_realloc(cache->sources, (cache->source_count + 1) * sizeof(struct source *));
    cache->sources[cache->source_count++] = source;
}

static struct object *find_under(struct cache *cache, struct selector *selector, uint64_t id,
                                 bool use)
{
    struct object *object = memory_get_object(cache->memory, id, use);
    if (!object || selector_consider(selector, object, true) == SELECTION_MATCH)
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

void cache_keep_object(struct cache *cache, struct object *object, enum tier from)
{
    if (memory_put_object(cache->memory, object) && from != TIER_DISK && cache->disks.count)
        disks_put(&cache->disks, object_to_record(object));
}

bool cache_keep_slice(struct cache *cache, const struct object *object, uint64_t index,
                      struct bytes data, enum tier from)
{
    bool in_memory = memory_put_slice(cache->memory, &object->parts.version, index, data);
    if (from == TIER_DISK || !cache->disks.count)
        return in_memory;
    return disks_put(&cache->disks, slice_to_record(object, index, data));
}

void cache_drop_object(struct cache *cache, const struct object *object)
{
    disks_remove(&cache->disks, object->id, 1);
    memory_remove(cache->memory, object->id, 1);
}

void cache_invalidate(struct cache *cache, struct span key)
{
    uint64_t id = url_id(key);
    url_mark(&cache->invalidated, id, clock_steady_ms() + INVALIDATION_MARK_MS);
    /* The disk goes first, or a fetch that starts just now could bring its copy back. Fills look
     * at their mark after storing, so either they see it or these removals see their object. */
    disks_remove(&cache->disks, id, VARIANT_SLOTS);
    fill_table_cancel(cache->fills, id);
    disks_remove(&cache->disks, id, VARIANT_SLOTS);
    memory_remove(cache->memory, id, VARIANT_SLOTS);
    count(COUNTER_INVALIDATIONS);
}

struct source *cache_slice_source(struct cache *cache, const struct object *object, uint64_t index,
                                  enum tier farthest)
{
    uint64_t id = slice_id(&object->parts.version, index);
    for (size_t i = 0; i < cache->source_count; i++) {
        struct source *source = cache->sources[i];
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
            (source = cache_slice_source(cache, object, index, farthest)) != NULL;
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
