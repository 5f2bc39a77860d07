#include "blockstore/index/table.h"

#include "blockstore/format/wire.h"

#include <assert.h>

/* With 22-byte slots, this keeps an item under 24 bytes. */
#define ITEMS_PER_BUCKET 3
#define FIRST_BUCKETS PAGED_ITEMS

struct __attribute__((packed)) slot {
    uint64_t id;
    uint32_t next; /* in its bucket, or among the free slots */
    uint32_t expires_s;
    char place[PLACE_SIZE];
};

static struct slot *slot_at(const struct table *table, uint32_t slot)
{
    return paged_at(&table->slots, slot);
}

static uint32_t *bucket_for(const struct table *table, uint64_t id)
{
    uint32_t bucket = id_mix(id) & table->bucket_mask;
    if (bucket >= table->bucket_count)
        bucket &= table->bucket_mask >> 1;
    return paged_at(&table->buckets, bucket);
}

void table_init(struct table *table)
{
    *table = (struct table){
        .slots.item_size = sizeof(struct slot),
        .buckets.item_size = sizeof(uint32_t),
        .slot_limit = 1,
        .bucket_count = FIRST_BUCKETS,
        .bucket_mask = FIRST_BUCKETS - 1,
    };
    paged_reach(&table->buckets, FIRST_BUCKETS - 1);
}

void table_free(struct table *table)
{
    paged_free(&table->slots);
    paged_free(&table->buckets);
}

size_t table_memory(const struct table *table)
{
    return paged_memory(&table->slots) + paged_memory(&table->buckets);
}

uint32_t table_find(const struct table *table, uint64_t id)
{
    uint32_t slot = *bucket_for(table, id);
    while (slot && slot_at(table, slot)->id != id)
        slot = slot_at(table, slot)->next;
    return slot;
}

static void link_slot(struct table *table, uint32_t slot)
{
    uint32_t *bucket = bucket_for(table, slot_at(table, slot)->id);
    slot_at(table, slot)->next = *bucket;
    *bucket = slot;
}

static void split_bucket(struct table *table)
{
    uint32_t added = table->bucket_count++;
    if (added > table->bucket_mask)
        table->bucket_mask = 2 * table->bucket_mask + 1;
    paged_reach(&table->buckets, added);

    uint32_t *split = paged_at(&table->buckets, added & table->bucket_mask >> 1);
    uint32_t slot = *split;
    *split = 0;
    while (slot) {
        uint32_t next = slot_at(table, slot)->next;
        link_slot(table, slot);
        slot = next;
    }
}

static uint32_t add_slot(struct table *table, uint64_t id)
{
    uint32_t slot = table->first_free;
    if (slot) {
        table->first_free = slot_at(table, slot)->next;
    } else {
        slot = table->slot_limit++;
        paged_reach(&table->slots, slot);
    }
    slot_at(table, slot)->id = id;
    link_slot(table, slot);
    if (++table->count / ITEMS_PER_BUCKET > table->bucket_count)
        split_bucket(table);
    return slot;
}

uint32_t table_set(struct table *table, const struct listing *listing)
{
    uint32_t slot = table_find(table, listing->id);
    if (!slot)
        slot = add_slot(table, listing->id);
    slot_at(table, slot)->expires_s = listing->expires_s;
    wire_put(slot_at(table, slot)->place, place_pack(listing), PLACE_SIZE);
    return slot;
}

void table_remove(struct table *table, uint32_t slot)
{
    struct slot *removed = slot_at(table, slot);
    uint32_t *bucket = bucket_for(table, removed->id);
    if (*bucket == slot) {
        *bucket = removed->next;
    } else {
        struct slot *before = slot_at(table, *bucket);
        while (before->next != slot) {
            assert(before->next);
            before = slot_at(table, before->next);
        }
        before->next = removed->next;
    }
    *removed = (struct slot){.next = table->first_free};
    table->first_free = slot;
    table->count--;
}

struct listing table_get(const struct table *table, uint32_t slot)
{
    const struct slot *item = slot_at(table, slot);
    struct listing listing = {.id = item->id, .expires_s = item->expires_s};
    struct wire_reader place = {.rest = {item->place, PLACE_SIZE}};
    place_unpack(wire_get(&place, PLACE_SIZE), &listing);
    return listing;
}
