#include "base/metrics/counters.h"
#include "blockstore/writer/state.h"

_Static_assert(PARTITION_COUNT == RECORD_PARTITIONS, "a listing can name each partition");

static struct item_facts facts_of(struct listing listing)
{
    return (struct item_facts){listing.id, listing.extent.size, listing.partition,
                               .is_piece = listing.extent.size > RECORD_MAX_BODY};
}

static struct item_facts describe(void *context, uint32_t slot)
{
    const struct store *store = context;
    return facts_of(table_get(&store->directory->records, slot));
}

/* Leaves some dead space in the segments, without which cleaning would gain nothing. */
static uint64_t live_capacity(const struct store *store)
{
    const struct geometry *geometry = store_geometry(store);
    uint64_t usable = geometry->segment_count - store->segments.free_target - 1;
    return usable * geometry->segment_size / 32 * 31;
}

static void account(struct store *store, struct disk_extent extent, int sign)
{
    segment_at(store, extent.offset)->live_bytes += sign * extent.size;
    count_add(COUNTER_STORE_RECORDS, sign);
    count_add(COUNTER_STORE_BYTES, sign * (int64_t)extent.size);
}

void index_open(struct store *store)
{
    replacement_open(&store->replacement, &store->replacement_settings, live_capacity(store),
                     describe, store);
    const struct table *records = &store->directory->records;
    for (uint32_t slot = 1; slot < records->slot_limit; slot++) {
        struct disk_extent extent = table_get(records, slot).extent;
        if (extent.size > 0) {
            account(store, extent, 1);
            /* What the store holds is the first evidence for learnt shares. */
            struct item_facts facts = describe(store, slot);
            replacement_offer(&store->replacement, &facts);
            replacement_insert(&store->replacement, slot, 0);
        }
    }
    while (records->count > store_geometry(store)->max_records)
        index_evict(store);
}

void index_close(struct store *store)
{
    count_add(COUNTER_STORE_RECORDS, -(int64_t)replacement_count(&store->replacement));
    count_add(COUNTER_STORE_BYTES, -(int64_t)replacement_bytes(&store->replacement));
    replacement_close(&store->replacement);
}

void index_change(struct store *store, const struct entry *entry)
{
    journal_add(store, entry);
    directory_apply(store->directory, entry);
}

static uint32_t list(struct store *store, const struct listing *listing)
{
    account(store, listing->extent, 1);
    journal_add(store, &(struct entry){ENTRY_PUT, .listing = *listing});
    return table_set(&store->directory->records, listing);
}

static void unlist(struct store *store, uint32_t slot)
{
    struct listing listing = table_get(&store->directory->records, slot);
    account(store, listing.extent, -1);
    journal_add(store, &(struct entry){ENTRY_REMOVE, .listing = listing});
    table_remove(&store->directory->records, slot);
}

static void unlist_victim(struct store *store, uint32_t slot)
{
    count(COUNTER_STORE_EVICTIONS);
    unlist(store, slot);
}

void index_evict(struct store *store)
{
    unlist_victim(store, replacement_evict(&store->replacement));
}

bool index_remove(struct store *store, uint32_t slot)
{
    bool proven = replacement_remove(&store->replacement, slot);
    unlist(store, slot);
    return proven;
}

void index_admit(struct store *store, const struct listing *listing, const struct queued_put *put)
{
    struct replacement *replacement = &store->replacement;
    struct item_facts newcomer = facts_of(*listing);
    if (!replacement_offer(replacement, &newcomer))
        return;
    for (uint32_t victim; (victim = replacement_displace(replacement, &newcomer));)
        unlist_victim(store, victim);
    while (replacement_count(replacement) >= store_geometry(store)->max_records)
        index_evict(store);
    uint32_t slot = list(store, listing);
    replacement_insert(replacement, slot, put->record.pieces);
    if (put->hit)
        replacement_hit(replacement, slot);
}

void index_move(struct store *store, uint32_t slot, uint64_t offset)
{
    struct listing listing = table_get(&store->directory->records, slot);
    account(store, listing.extent, -1);
    listing.extent.offset = offset;
    list(store, &listing);
}

uint32_t index_find_at(struct store *store, uint64_t id, uint64_t offset)
{
    const struct table *records = &store->directory->records;
    uint32_t slot = table_find(records, id);
    return slot && table_get(records, slot).extent.offset == offset ? slot : 0;
}

/* The oldest hints give way. False if there is no room all the same. */
static bool make_room_for_note(struct store *store, enum note_kind kind, uint64_t id, size_t size)
{
    const struct notes *notes = &store->directory->notes;
    while (notes_fullness(notes, kind, id, size) > 100) {
        if (kind == NOTE_INVALIDATION || notes->kinds[kind - 1].cost == 0)
            return false;
        index_change(store,
                     &(struct entry){ENTRY_NOTE, .note = {kind, notes_oldest(notes, kind), {0}}});
    }
    return true;
}

bool index_set_note(struct store *store, enum note_kind kind, uint64_t id, struct span value)
{
    if (span_equal(notes_get(&store->directory->notes, kind, id), value))
        return true;
    if (value.len > NOTE_MAX_SIZE || (value.len > 0 && journal_backlog(store) > LOG_MAX_BYTES))
        return false;
    /* A store from a release without layouts may have companions in their share of the space. */
    if (kind == NOTE_LAYOUT)
        make_room_for_note(store, NOTE_COMPANIONS, 0, 0);
    if (value.len > 0 && !make_room_for_note(store, kind, id, value.len))
        return false;
    index_change(store, &(struct entry){ENTRY_NOTE, .note = {kind, id, value}});
    return true;
}
