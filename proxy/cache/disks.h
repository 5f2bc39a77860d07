/* The node's own stores as one source. A record's id decides which store has it. */
#pragma once

#include "blockstore/store.h"
#include "proxy/source.h"

struct disks {
    struct source source;
    struct store **stores;
    size_t count; /* may be 0 */
};

void disks_init(struct disks *disks, struct store **stores, size_t store_count);
/* Releases the record. False if it was not taken. */
bool disks_put(struct disks *disks, struct record record);
void disks_remove(struct disks *disks, uint64_t first_id, unsigned id_count);
void disks_note_hits(struct disks *disks, const uint64_t *ids, size_t id_count);
bool disks_are_backlogged(struct disks *disks);
