#include "base/counters.h"
#include "blockstore/writer/state.h"

static struct item_facts describe(void *context, uint32_t slot)
{
    const struct store *store = context;
    struct listing listing = table_get(&store->directory->records, slot);
    return (struct item_facts){listing.id, listing.extent.size};
}

/* Leaves some dead space in the segments, without which cleaning would gain nothing. */
static uint64_t live_capacity(const struct store *store)
{
    const struct geometry *geometry = store_geometry(store);
    uint64_t usable = geometry->segment_count - store->segments.free_target - 1;
    return usable * geometry->segment_size / 16 * 15;
}

static void account(struct store *store, struct extent extent, int sign)
{
    segment_at(store, extent.offset)->live_bytes += sign * extent.size;
    count_add(COUNTER_STORE_RECORDS, sign);
    count_add(COUNTER_STORE_BYTES, sign * (int64_t)extent.size);
}

void index_open(struct store *store)
{
    store->policy_items = (struct policy_items){
        .nodes.item_size = sizeof(struct policy_node), .describe = describe, .context = store};
    store->policy = s3fifo_new(&store->policy_items, live_capacity(store));
    const struct table *records = &store->directory->records;
    for (uint32_t slot = 1; slot < records->slot_limit; slot++) {
        struct extent extent = table_get(records, slot).extent;
        if (extent.size > 0) {
            account(store, extent, 1);
            store->policy->ops->insert(store->policy, slot);
        }
    }
    while (records->count > store_geometry(store)->max_records)
        index_evict(store);
}

void index_close(struct store *store)
{
    count_add(COUNTER_STORE_RECORDS, -(int64_t)store->policy->count);
    count_add(COUNTER_STORE_BYTES, -(int64_t)store->policy->bytes);
    store->policy->ops->free(store->policy);
    paged_free(&store->policy_items.nodes);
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

void index_evict(struct store *store)
{
    count(COUNTER_STORE_EVICTIONS);
    unlist(store, store->policy->ops->evict(store->policy));
}

bool index_remove(struct store *store, uint32_t slot)
{
    bool proven = store->policy->ops->remove(store->policy, slot);
    unlist(store, slot);
    return proven;
}

void index_admit(struct store *store, const struct listing *listing, bool hit)
{
    struct policy *policy = store->policy;
    while (policy->count >= store_geometry(store)->max_records ||
           (policy->count > 0 && policy->bytes + listing->extent.size > policy->capacity))
        index_evict(store);
    uint32_t slot = list(store, listing);
    policy->ops->insert(policy, slot);
    if (hit)
        policy->ops->hit(policy, slot);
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

bool index_set_note(struct store *store, enum note_kind kind, uint64_t id, struct span value)
{
    const struct notes *notes = &store->directory->notes;
    if (span_equal(notes_get(notes, kind, id), value))
        return true;
    if (value.len > NOTE_MAX_SIZE || (value.len > 0 && journal_backlog(store) > LOG_MAX_BYTES))
        return false;
    while (value.len > 0 && notes_fullness(notes, kind, id, value.len) > 100) {
        if (kind != NOTE_COMPANIONS || notes->kinds[kind - 1].cost == 0)
            return false;
        index_change(store,
                     &(struct entry){ENTRY_NOTE, .note = {kind, notes_oldest(notes, kind), {0}}});
    }
    index_change(store, &(struct entry){ENTRY_NOTE, .note = {kind, id, value}});
    return true;
}
