/* A compact map from 64-bit ids to listings. It grows by linear hashing, one bucket at a time.
 * An item keeps its slot number, which is never 0, until it is removed. The caller locks. */
#pragma once

#include "blockstore/format/entry.h"
#include "blockstore/id_mix.h"
#include "blockstore/paged.h"

struct table {
    struct paged slots;
    struct paged buckets;
    uint32_t count;
    uint32_t slot_limit; /* no slot from here on was ever used */
    uint32_t first_free;
    uint32_t bucket_count;
    uint32_t bucket_mask;
};

void table_init(struct table *table);
void table_free(struct table *table);
size_t table_memory(const struct table *table);

uint32_t table_find(const struct table *table, uint64_t id); /* 0 if absent */
/* Adds the listing, or replaces the one with its id. Returns the slot. */
uint32_t table_set(struct table *table, const struct listing *listing);
void table_remove(struct table *table, uint32_t slot);
/* For any slot below `slot_limit`. A free one has an empty extent. */
struct listing table_get(const struct table *table, uint32_t slot);
