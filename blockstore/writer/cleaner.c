/* Keeps some segments free. It reclaims the one with the least live data, in these steps: read it,
 * copy its survivors, sync, point the directory at the copies, sync, free it. When copying would
 * cost too much, replacement evicts more instead. */
#include "base/metrics/counters.h"
#include "blockstore/writer/state.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#define CANDIDATES 4096 /* segments compared for one choice */
#define SLOTS_PER_LOCK 4096
#define EVICTIONS_PER_CHOICE 256
#define MAX_CREDIT_SEGMENTS 16

struct move {
    uint64_t id;
    uint64_t from, to;
};

struct reclaim {
    struct store *store;
    uint32_t segment;
    struct text moves; /* of struct move */
    size_t scanned;    /* how much of the segment has been looked at */
    struct task synced;
};

void cleaner_earn(struct store *store, int64_t bytes)
{
    int64_t most = (int64_t)store_geometry(store)->segment_size * MAX_CREDIT_SEGMENTS;
    store->cleaner.credit = MIN(MAX(store->cleaner.credit + bytes, -most), most);
}

static void on_emptiness_synced(struct task *task)
{
    struct reclaim *reclaim = CONTAINER_OF(task, struct reclaim, synced);
    struct store *store = reclaim->store;
    pthread_mutex_lock(&store->lock);
    store->segments.free[store->segments.free_count++] = reclaim->segment;
    pthread_mutex_unlock(&store->lock);
    store->cleaner.reclaiming--;
    text_free(&reclaim->moves);
    free(reclaim);
    writer_advance(store);
}

/* Removes what could not be copied. Damaged records cannot name themselves, hence the search. */
static void remove_leftovers(struct store *store, uint32_t segment)
{
    const struct table *records = &store->directory->records;
    for (uint32_t slot = 1; store->segments.all[segment].live_bytes > 0; slot++) {
        assert(slot < records->slot_limit);
        struct disk_extent extent = table_get(records, slot).extent;
        if (extent.size > 0 && segment_of(store_geometry(store), extent.offset) == segment)
            index_remove(store, slot);
        if (slot % SLOTS_PER_LOCK == 0) {
            pthread_mutex_unlock(&store->lock);
            pthread_mutex_lock(&store->lock);
        }
    }
}

static void on_copies_synced(struct task *task)
{
    struct reclaim *reclaim = CONTAINER_OF(task, struct reclaim, synced);
    struct store *store = reclaim->store;
    for (size_t at = 0; at < reclaim->moves.len; at += sizeof(struct move)) {
        struct move move;
        memcpy(&move, reclaim->moves.at + at, sizeof move);
        pthread_mutex_lock(&store->lock);
        uint32_t slot = index_find_at(store, move.id, move.from);
        if (slot)
            index_move(store, slot, move.to);
        segment_at(store, move.to)->pins--;
        pthread_mutex_unlock(&store->lock);
    }
    pthread_mutex_lock(&store->lock);
    remove_leftovers(store, reclaim->segment);
    pthread_mutex_unlock(&store->lock);
    reclaim->synced.run = on_emptiness_synced;
    syncer_then(store, true, &reclaim->synced);
}

static void finish_copying(struct store *store)
{
    struct reclaim *reclaim = store->cleaner.current;
    store->cleaner.current = NULL;
    reclaim->synced.run = on_copies_synced;
    if (reclaim->moves.len > 0)
        syncer_then(store, true, &reclaim->synced);
    else
        on_copies_synced(&reclaim->synced);
}

/* Opens the record at the scan's place. False for dead space and damage. */
static bool open_next(struct store *store, struct span *payload, struct move *move)
{
    const struct reclaim *reclaim = store->cleaner.current;
    const struct geometry *geometry = store_geometry(store);
    char *frame = store->cleaner.buffer + reclaim->scanned;
    size_t size = frame_claimed_size(frame);
    if (size > MIN(geometry->segment_size - reclaim->scanned, RECORD_MAX_SIZE))
        return false;
    /* In a copy, since a failure would garble the records that a damaged length reaches into. */
    char *copy = memcpy(store->cleaner.buffer + geometry->segment_size, frame, size);
    move->from = segment_offset(geometry, reclaim->segment) + reclaim->scanned;
    uint64_t generation = store->directory->generations[reclaim->segment];
    struct record record;
    if (!frame_open(&store->directory->seal, record_binding(generation, move->from), copy, size,
                    payload) ||
        !record_decode(*payload, &record))
        return false;
    move->id = record.id;
    return true;
}

enum verdict {
    SKIP,
    COPY,
    WRITE_FIRST, /* it goes to another segment than the copies gathered so far */
};

static enum verdict place_copy(struct store *store, struct move *move, size_t size, bool is_first)
{
    struct head *head = &store->cleaner.heads[lane_for(store, size)];
    if (!index_find_at(store, move->id, move->from))
        return SKIP;
    if (!is_first && (head != store->cleaner.head || head->offset + size > head->end))
        return WRITE_FIRST;
    if (!head_make_room(store, head, size, 0))
        return SKIP;
    store->cleaner.head = head;
    move->to = head->offset;
    head->offset += size;
    store->segments.all[head->segment].pins++;
    return COPY;
}

static void on_copies_written(struct store *store, int error);

/* Packs survivors at the front of the buffer, over what has been scanned, and writes them. */
static void copy_survivors(struct store *store)
{
    struct cleaner *cleaner = &store->cleaner;
    struct reclaim *reclaim = cleaner->current;
    size_t filled = 0;
    while (reclaim->scanned < store_geometry(store)->segment_size) {
        struct span payload;
        struct move move;
        if (is_blank((struct span){cleaner->buffer + reclaim->scanned, FRAME_HEADER_SIZE}) ||
            !open_next(store, &payload, &move)) {
            reclaim->scanned += SECTOR_SIZE;
            continue;
        }
        pthread_mutex_lock(&store->lock);
        enum verdict verdict = place_copy(store, &move, frame_size(payload.len), filled == 0);
        pthread_mutex_unlock(&store->lock);
        if (verdict == WRITE_FIRST)
            break;
        reclaim->scanned += frame_size(payload.len);
        if (verdict == SKIP)
            continue;
        char *frame = cleaner->buffer + filled;
        memcpy(frame + FRAME_HEADER_SIZE, payload.at, payload.len);
        uint64_t generation = store->directory->generations[cleaner->head->segment];
        filled += frame_seal(&store->directory->seal, &store->nonce,
                             record_binding(generation, move.to), frame, payload.len);
        text_add(&reclaim->moves, (struct span){(const char *)&move, sizeof move});
    }
    if (filled == 0) {
        finish_copying(store);
        return;
    }
    cleaner_earn(store, -(int64_t)filled);
    writer_submit(store, &cleaner->io, IO_WRITE,
                  (struct disk_extent){cleaner->head->offset - filled, filled}, cleaner->buffer,
                  on_copies_written);
}

/* Copies that were not written are misses once the directory points at them, and then go. */
static void on_copies_written(struct store *store, int error)
{
    if (error)
        writer_refuse_puts(store, error);
    if (error || store->broken)
        finish_copying(store);
    else
        copy_survivors(store);
}

static void on_segment_read(struct store *store, int error)
{
    if (error)
        count(COUNTER_RECORDS_UNREADABLE);
    if (error || store->broken)
        finish_copying(store);
    else
        copy_survivors(store);
}

/* A young segment counts as fuller: it is still losing newcomers, which would be copied in vain. */
static uint64_t cleaning_cost(const struct store *store, uint32_t number)
{
    const struct geometry *geometry = store_geometry(store);
    const struct segment *segment = &store->segments.all[number];
    bool is_young = store->segments.openings - segment->opening < geometry->segment_count / 4;
    return is_young ? 2 * (uint64_t)segment->live_bytes : segment->live_bytes;
}

static uint32_t cheapest_segment(struct store *store)
{
    const struct segment *all = store->segments.all;
    uint32_t total = store_geometry(store)->segment_count;
    uint32_t best = NO_SEGMENT;
    for (uint32_t i = 0; i < MIN(total, CANDIDATES); i++) {
        uint32_t number = store->cleaner.next_candidate;
        store->cleaner.next_candidate = number + 1 < total ? number + 1 : 0;
        if (!all[number].in_use || all[number].pins > 0)
            continue;
        if (best == NO_SEGMENT || cleaning_cost(store, number) < cleaning_cost(store, best))
            best = number;
        if (all[best].live_bytes == 0)
            break;
    }
    return best;
}

/* A segment that is a third full pays for its own cleaning with the puts that it makes room for.
 * That needs no credit, so a few hot records never have to be evicted to free their segment. */
static bool is_affordable(const struct store *store, uint32_t segment)
{
    int64_t live = store->segments.all[segment].live_bytes;
    int64_t size = (int64_t)store_geometry(store)->segment_size;
    return live <= size / 3 || (live <= size / 8 * 7 && live <= store->cleaner.credit);
}

/* Whether survivors of that many bytes fit without a new segment, whatever their lane. */
static bool heads_have_room(const struct store *store, size_t bytes)
{
    const struct head *mixed = &store->cleaner.heads[LANE_MIXED];
    const struct head *largest = &store->cleaner.heads[lane_for(store, bytes)];
    return mixed->offset + bytes <= mixed->end && largest->offset + bytes <= largest->end;
}

/* Returns the segment to reclaim now, if any. */
static uint32_t choose(struct store *store)
{
    struct segments *segments = &store->segments;
    const struct cleaner *cleaner = &store->cleaner;
    if (*store->failure.text || segments->free_count + cleaner->reclaiming >= segments->free_target)
        return NO_SEGMENT;
    uint32_t segment = cheapest_segment(store);
    if (segment == NO_SEGMENT) {
        if (store_geometry(store)->segment_count > CANDIDATES)
            writer_wake(store, false);
        return NO_SEGMENT;
    }
    if (!is_affordable(store, segment)) {
        uint64_t step = store_geometry(store)->segment_size / 16;
        uint64_t held = replacement_bytes(&store->replacement);
        uint64_t goal = held - MIN(step, held);
        for (size_t i = 0;
             i < EVICTIONS_PER_CHOICE && replacement_bytes(&store->replacement) > goal; i++)
            index_evict(store);
        writer_wake(store, true);
        return NO_SEGMENT;
    }
    bool has_room =
        segments->free_count > 0 || heads_have_room(store, segments->all[segment].live_bytes);
    return has_room || cleaner->reclaiming == 0 ? segment : NO_SEGMENT;
}

void cleaner_step(struct store *store)
{
    struct cleaner *cleaner = &store->cleaner;
    if (cleaner->current || store->on_idle)
        return;
    pthread_mutex_lock(&store->lock);
    uint32_t segment = choose(store);
    bool is_empty = segment != NO_SEGMENT && store->segments.all[segment].live_bytes == 0;
    if (segment != NO_SEGMENT)
        store->segments.all[segment].in_use = false;
    pthread_mutex_unlock(&store->lock);
    if (segment == NO_SEGMENT)
        return;

    cleaner->reclaiming++;
    cleaner->current = must_alloc(sizeof(struct reclaim));
    *cleaner->current = (struct reclaim){.store = store, .segment = segment};
    const struct geometry *geometry = store_geometry(store);
    if (is_empty)
        finish_copying(store);
    else
        writer_submit(
            store, &cleaner->io, IO_READ,
            (struct disk_extent){segment_offset(geometry, segment), geometry->segment_size},
            cleaner->buffer, on_segment_read);
}
