#include "base/random.h"
#include "blockstore/writer/state.h"

#include <stdlib.h>

/* A second lane needs segments to spare, and gains little once each holds many slices. */
#define LANES_MIN_SEGMENTS 32
#define LANES_MAX_SEGMENT_SIZE (2 * MIB)

void segments_open(struct store *store)
{
    struct segments *segments = &store->segments;
    uint32_t total = store_geometry(store)->segment_count;
    segments->all = must_zalloc(total * sizeof *segments->all);
    segments->free = must_alloc(total * sizeof *segments->free);
    /* Freeing a segment takes a sync, so a large store keeps enough in hand to write meanwhile. */
    segments->free_target = MIN(MAX(total / 24, 2), 32);
    for (size_t lane = 0; lane < LANES; lane++)
        store->appender.heads[lane].segment = store->cleaner.heads[lane].segment = NO_SEGMENT;

    index_open(store);
    for (uint32_t number = total; number-- > 0;) {
        segments->all[number].in_use = segments->all[number].live_bytes > 0;
        if (!segments->all[number].in_use)
            segments->free[segments->free_count++] = number;
    }
}

void segments_close(struct store *store)
{
    index_close(store);
    free(store->segments.all);
    free(store->segments.free);
}

struct segment *segment_at(struct store *store, uint64_t offset)
{
    return &store->segments.all[segment_of(store_geometry(store), offset)];
}

enum lane lane_for(const struct store *store, size_t record_size)
{
    const struct geometry *geometry = store_geometry(store);
    bool has_lanes = geometry->segment_count >= LANES_MIN_SEGMENTS &&
                     geometry->segment_size <= LANES_MAX_SEGMENT_SIZE;
    return has_lanes && record_size > RECORD_MAX_BODY ? LANE_SLICES : LANE_MIXED;
}

void head_close(struct store *store, struct head *head)
{
    if (head->segment != NO_SEGMENT)
        store->segments.all[head->segment].pins--;
    *head = (struct head){.segment = NO_SEGMENT};
}

bool head_make_room(struct store *store, struct head *head, size_t size, uint32_t spare)
{
    struct segments *segments = &store->segments;
    if (head->offset + size <= head->end)
        return true;
    head_close(store, head);
    if (segments->free_count <= spare)
        return false;
    uint32_t number = segments->free[--segments->free_count];
    segments->all[number] =
        (struct segment){.pins = 1, .opening = ++segments->openings, .in_use = true};
    *head = (struct head){number, segment_offset(store_geometry(store), number),
                          segment_offset(store_geometry(store), number + 1)};
    /* A counter could repeat after a crash that lost its last steps. */
    index_change(store, &(struct entry){ENTRY_SEGMENT, .segment = {number, random_number() | 1}});
    return true;
}
