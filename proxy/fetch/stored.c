/* The steps that look for a stored copy: in memory, on disk, and in a parent's store. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "proxy/fetch/early_slices.h"
#include "proxy/storage/object_record.h"

#include <stdio.h>

static int64_t clock_lead_ms(struct source *source)
{
    return source->clock_lead_ms ? source->clock_lead_ms(source) : 0;
}

bool fetch_may_use(const struct fetch *fetch, struct object *object)
{
    enum reuse reuse = cache_reuse(fetch->cache, object, &fetch->ask, clock_steady_ms());
    return reuse == REUSE_FRESH ||
           (reuse != REUSE_AFTER_VALIDATION && fetch->terms.purpose != FETCH_REFRESH);
}

/* Publishes a matching object, or else remembers it for revalidation. Takes the reference. */
static bool use_or_remember(struct fetch *fetch, struct object *object, enum tier tier)
{
    bool usable = fetch_may_use(fetch, object);
    if (usable) {
        fetch->fill->outcome.tier = tier;
        fetch_publish_object(fetch, object, PROVENANCE_STORED);
    }
    if (!fetch->known.object || object->parts.asked_ms >= fetch->known.object->parts.asked_ms) {
        struct object *older = fetch->known.object;
        fetch->known.object = object;
        object = older;
    }
    object_release(object);
    return usable;
}

/* Another fetch may have finished since the request looked. */
enum fetch_step fetch_check_memory(struct fetch *fetch)
{
    struct object *object = cache_find(fetch->cache, &fetch->selector, false);
    return object && use_or_remember(fetch, object, TIER_MEMORY) ? FETCH_END : FETCH_CHOOSE_SOURCE;
}

static bool is_worth_reading(const struct fetch *fetch, struct source *source, uint64_t id)
{
    struct record_facts facts;
    if (!source->holds(source, id, &facts))
        return false;
    int64_t expiry_ms = (int64_t)facts.expires_s * 1000 - clock_lead_ms(source);
    if (fetch->known.object && expiry_ms <= object_expiry_ms(fetch->known.object))
        return false;
    /* A stale record far away costs a round trip, and revalidating it another. HTTP does both. */
    return source->tier == TIER_DISK || expiry_ms > clock_steady_ms();
}

bool fetch_start_read(struct fetch *fetch, struct source *source, uint64_t id,
                      enum fetch_step after)
{
    struct route *route = &fetch->route;
    struct record_facts facts;
    route->read.id = id;
    route->after_read = after;
    route->awaits_source = source->holds(source, id, &facts) && source->read(source, &route->read);
    route->read_size = route->awaits_source ? facts.size : 0;
    account_charge(fetch->fill->account, RESOURCE_BYTES, route->read_size);
    return route->awaits_source;
}

enum fetch_step fetch_read_record(struct fetch *fetch)
{
    struct source *source = fetch_current_source(fetch);
    struct route *route = &fetch->route;
    const struct selector *selector = &fetch->selector;
    bool variant_untried = selector->variant_id && route->read.id != selector->variant_id;
    uint64_t id = selector->variant_id;
    if (!variant_untried || !is_worth_reading(fetch, source, id)) {
        id = selector->url_id;
        if (route->read_first_slot || !is_worth_reading(fetch, source, id)) {
            route->read.id = 0;
            return fetch_skip_source(fetch);
        }
        route->read_first_slot = true;
    }
    if (!fetch_start_read(fetch, source, id, FETCH_JUDGE_RECORD))
        return FETCH_READ_RECORD;
    route->early = early_slices_start(fetch, source, id);
    return FETCH_WAIT;
}

static struct object *object_in_record(struct fetch *fetch, struct source *source)
{
    struct object_parts parts;
    if (!object_from_record(&fetch->route.read.record, &parts) ||
        !fetch_stamp_record(fetch, source, &parts))
        return NULL;
    int64_t lead_ms = clock_lead_ms(source);
    parts.born_ms -= lead_ms;
    parts.asked_ms -= lead_ms;
    parts.lease_expiry_ms -= lead_ms;
    /* A record from the future was written by a clock that has since gone back: its age is
     * unknown. */
    if (parts.asked_ms > clock_steady_ms())
        parts.born_ms = parts.asked_ms = parts.lease_expiry_ms = 0;
    struct freshness_rules rules = fetch_rules_for(fetch, parts.leasing);
    struct object *object = object_new(&parts, &rules);
    if (!object || object->storable)
        return object;
    object_release(object);
    return NULL;
}

/* The record's object, if it is the variant that the request wants. */
static struct object *take_record(struct fetch *fetch, struct source *source)
{
    if (!fetch->route.read.found)
        return NULL;
    struct object *object = object_in_record(fetch, source);
    record_release(&fetch->route.read.record);
    if (!object)
        return NULL;
    early_slices_report_head(source, fetch->route.read.id, object);
    bool local = source->tier == TIER_DISK;
    enum selection selection = selector_consider(&fetch->selector, object, local);
    object->id = local ? fetch->route.read.id : selector_place(&fetch->selector, object);
    /* Our own other variant comes into memory too, since it shows the way to this one. */
    if (selection == SELECTION_MATCH || (local && selection == SELECTION_OTHER_VARIANT))
        fetch_keep(fetch, object, fetch_keeping_for(fetch, object, source->tier));
    if (selection == SELECTION_MATCH)
        return object;
    object_release(object);
    return NULL;
}

enum fetch_step fetch_judge_record(struct fetch *fetch)
{
    struct source *source = fetch_current_source(fetch);
    struct object *object = take_record(fetch, source);
    early_slices_end(fetch->route.early, object);
    fetch->route.early = NULL;
    if (!object)
        return FETCH_READ_RECORD;
    if (source->tier != TIER_DISK && fetch_may_use(fetch, object))
        (void)snprintf(fetch->fill->outcome.peer, ADDRESS_TEXT_SIZE, "%s", source->address);
    return use_or_remember(fetch, object, source->tier) ? FETCH_END : FETCH_READ_RECORD;
}
