#include "proxy/client/body_reader.h"

#include "proxy/cache/fill_table.h"
#include "proxy/cache/memory_tier.h"
#include "proxy/fetch/fetch.h"

/* Slices in flight. From afar it starts at 4 MB and doubles each round trip, as TCP would. */
#define DISK_WINDOW 4
#define FIRST_REMOTE_WINDOW 16
#define MAX_REMOTE_WINDOW 64
#define MAX_FRUITLESS_FETCHES 2

static struct cache *cache_of(const struct body_reader *reader)
{
    return reader->worker->shared.cache;
}

static bool is_local_only(const struct body_reader *reader)
{
    return reader->selector->ask->directives.only_if_cached;
}

static enum tier farthest_tier(const struct body_reader *reader)
{
    return is_local_only(reader) ? TIER_DISK : TIER_ISCSI;
}

struct wakeup *body_wakeup(struct body_reader *reader)
{
    if (!reader->wakeup)
        reader->wakeup = wakeup_new(reader->worker->loop, reader->on_news, reader->context);
    return reader->wakeup;
}

void body_reset(struct body_reader *reader)
{
    fill_detach(&reader->fill);
    slice_claim_release(&reader->claim);
    reader->object = NULL;
    reader->whole = (struct bytes){0};
    reader->offset = reader->end = reader->next_ahead = 0;
    reader->fruitless_fetches = 0;
}

void body_free(struct body_reader *reader)
{
    body_reset(reader);
    wakeup_free(reader->wakeup);
}

static struct slice_order order_for(const struct body_reader *reader, uint64_t index)
{
    return (struct slice_order){cache_of(reader), reader->worker->loop, reader->object, index,
                                farthest_tier(reader)};
}

/* What is read ahead waits in the cache, so there must be room for it there. */
static uint64_t window_for(const struct body_reader *reader, const struct source *source)
{
    const struct cache *cache = cache_of(reader);
    if (source->tier == TIER_DISK)
        return MIN(DISK_WINDOW, cache->memory_budget / 16 / SLICE_SIZE);
    uint64_t room = cache_largest_budget(cache) / 16 / SLICE_SIZE;
    return MIN(MIN(FIRST_REMOTE_WINDOW + reader->slices_read, MAX_REMOTE_WINDOW), room);
}

static void read_ahead(struct body_reader *reader, uint64_t first)
{
    struct cache *cache = cache_of(reader);
    uint64_t last = MIN((reader->end - 1) / SLICE_SIZE, first + MAX_REMOTE_WINDOW);
    for (uint64_t index = MAX(reader->next_ahead, first); index <= last; index++) {
        if (!memory_get_slice(cache->memory, &reader->object->parts.version, index, false, NULL)) {
            struct source *source =
                cache_slice_source(cache, reader->object, index, farthest_tier(reader));
            struct slice_order order = order_for(reader, index);
            if (!source || index - first >= window_for(reader, source) || !slice_read_ahead(&order))
                return;
        }
        reader->next_ahead = index + 1;
    }
}

static bool reads_slices(const struct body_reader *reader)
{
    return reader->object && object_is_sliced(reader->object) && reader->offset < reader->end;
}

void body_prepare(struct body_reader *reader)
{
    if (reader->fill.fill)
        fill_seek(&reader->fill, reader->offset, false);
    else if (reads_slices(reader))
        read_ahead(reader, reader->offset / SLICE_SIZE);
}

static struct survey survey(const struct body_reader *reader, struct extent extent)
{
    return cache_survey(cache_of(reader), reader->object, extent, farthest_tier(reader));
}

bool body_is_stored(struct body_reader *reader, struct extent extent)
{
    return !object_is_sliced(reader->object) || survey(reader, extent).gap.end == 0;
}

/* Attaches to a fill that brings the slices of `gap`, starting a fetch if need be. */
static bool fill_gap(struct body_reader *reader, struct extent gap)
{
    fill_detach(&reader->fill);
    reader->fill_has_served = false;
    if (!reader->object->resumable || reader->fruitless_fetches++ > MAX_FRUITLESS_FETCHES)
        return false;
    if (fill_table_join_slices(cache_of(reader)->fills, reader->object, gap.start,
                               is_local_only(reader), &reader->fill, body_wakeup(reader)))
        return true;
    /* A fill may have stored the slice and ended since the gap was found. */
    if (body_is_stored(reader, (struct extent){gap.start, gap.start + 1}) && !reader->claim.load)
        return true;
    return !is_local_only(reader) &&
           fetch_start(reader->worker, &(struct fetch_order){
                                           .purpose = FETCH_SLICES,
                                           .selector = reader->selector,
                                           .avoid_siblings = reader->avoid_siblings,
                                           .object = reader->object,
                                           .slices = gap,
                                           .reader = &reader->fill,
                                           .wakeup = body_wakeup(reader),
                                       });
}

enum body_prospect body_secure(struct body_reader *reader, struct source **farthest)
{
    if (!reads_slices(reader)) {
        if (reader->fill.fill)
            fill_seek(&reader->fill, reader->offset, true);
        return BODY_ASSURED;
    }
    for (;;) {
        struct extent needed = {reader->offset, reader->end};
        if (reader->fill.fill) {
            const struct outcome *outcome = fill_outcome(&reader->fill);
            if (!outcome)
                return BODY_PENDING;
            if (outcome->kind == OUTCOME_FAILURE)
                return outcome->provenance == PROVENANCE_REPLACED ? BODY_LOST : BODY_UNREACHABLE;
            /* What lies beyond the fill is fetched later: its response has shown that it can be. */
            struct extent coming = fill_seek(&reader->fill, reader->offset, true);
            /* Only the fill can tell where a body of unknown length ends, even an empty one. */
            if (needed.end == LENGTH_UNKNOWN ||
                (coming.start < needed.end && coming.end > needed.start))
                needed.end = MAX(coming.start, needed.start);
            else
                fill_detach(&reader->fill);
        }
        struct survey found = survey(reader, needed);
        *farthest = found.farthest;
        if (found.gap.end == 0)
            return BODY_ASSURED;
        if (!fill_gap(reader, found.gap))
            return BODY_LOST;
    }
}

static enum body_result yield(struct body_reader *reader, struct bytes *data)
{
    data->len = MIN(data->len, reader->end - reader->offset);
    reader->offset += data->len;
    reader->fruitless_fetches = 0;
    return BODY_DATA;
}

static enum body_result yield_slice(struct body_reader *reader, struct bytes *slice)
{
    size_t within = reader->offset % SLICE_SIZE;
    slice->at += within;
    slice->len -= within;
    reader->slices_read++;
    return yield(reader, slice);
}

/* BODY_END here means that the reader must look again, at the fill that it now has. */
static enum body_result next_stored(struct body_reader *reader, struct bytes *data)
{
    uint64_t index = reader->offset / SLICE_SIZE;
    bool in_memory =
        !reader->claim.load && memory_get_slice(cache_of(reader)->memory,
                                                &reader->object->parts.version, index, true, data);
    if (in_memory && index >= reader->next_ahead)
        worker_note_hit(reader->worker, slice_id(&reader->object->parts.version, index));
    if (!in_memory && !reader->claim.load) {
        struct slice_order order = order_for(reader, index);
        slice_claim(&reader->claim, &order, body_wakeup(reader));
    }
    if (!in_memory || index < reader->next_ahead)
        read_ahead(reader, index + 1);
    if (!in_memory && !slice_claim_result(&reader->claim, data))
        return BODY_WAIT;
    bool can_go_on = true;
    if (!data->len) {
        /* The slice may be listed and yet unreadable, so the gap starts here in any case. */
        struct extent gap = {index * SLICE_SIZE, index * SLICE_SIZE};
        gap.end += slice_size(reader->object, index);
        struct extent following = survey(reader, (struct extent){gap.end, reader->end}).gap;
        if (following.start == gap.end)
            gap.end = following.end;
        can_go_on = fill_gap(reader, gap);
    }
    slice_claim_release(&reader->claim);
    if (data->len)
        return yield_slice(reader, data);
    return can_go_on ? BODY_END : BODY_BROKEN;
}

/* An origin's break is passed on, unless the fetch only sat waiting for this reader. */
static bool may_resume(struct body_reader *reader)
{
    const struct outcome *outcome = fill_outcome(&reader->fill);
    bool from_sibling = outcome->tier == TIER_SIBLING;
    reader->avoid_siblings |= from_sibling;
    return outcome->kind == OUTCOME_OBJECT && (from_sibling || !reader->fill_has_served);
}

enum body_result body_next(struct body_reader *reader, struct bytes *data)
{
    while (reader->offset < reader->end) {
        if (reader->whole.at) {
            /* Holding a small body would only touch another cache line. */
            struct blob *owner =
                reader->whole.len >= BLOB_SMALLEST_LENT ? reader->whole.owner : NULL;
            *data = bytes_hold((struct bytes){owner, reader->whole.at + reader->offset, SIZE_MAX});
            return yield(reader, data);
        }
        enum fill_result result = reader->fill.fill && !reader->claim.load
                                      ? fill_read(&reader->fill, reader->offset, data)
                                      : FILL_BEHIND;
        if (result == FILL_DATA) {
            reader->fill_has_served = true;
            return yield(reader, data);
        }
        if (result == FILL_WAIT)
            return BODY_WAIT;
        if (result == FILL_PAST && reader->end == LENGTH_UNKNOWN)
            break;
        if (!reads_slices(reader) ||
            (result == FILL_FAILED && !(reader->object->resumable && may_resume(reader))))
            return BODY_BROKEN;
        if (result != FILL_BEHIND)
            fill_detach(&reader->fill);
        enum body_result stored = next_stored(reader, data);
        if (stored != BODY_END)
            return stored;
    }
    return BODY_END;
}
