/* The node's own stores as one source. A record's id decides which store has it, by rendezvous
 * hashing weighted by size. Any thread may call these. */
#pragma once

#include "blockstore/writer/store.h"
#include "proxy/core/source.h"

struct disk_share {
    struct store *store;
    uint64_t identity;
    uint64_t size;
    atomic_bool dropped;
};

struct disks {
    struct source source;
    struct disk_share *shares;
    size_t count; /* with the dropped ones; may be 0 */
};

void disks_init(struct disks *disks, struct store **stores, size_t store_count);
void disks_free(struct disks *disks);
uint64_t disks_size(const struct disks *disks);
/* NULL if there is none. */
struct disk_share *disks_owner(const struct disks *disks, uint64_t id);
/* Gives a store's share to the others. False, with nothing done, for the last. For one thread. */
bool disks_drop(struct disks *disks, size_t index);

bool disks_hold(struct disks *disks, uint64_t id);
/* Releases the record. False if it was not taken. */
bool disks_put(struct disks *disks, struct record record);
void disks_remove(struct disks *disks, uint64_t first_id, unsigned id_count);
void disks_set_expiry(struct disks *disks, uint64_t id, uint32_t expires_s);
void disks_set_note(struct disks *disks, enum note_kind kind, uint64_t id, struct span value);
void disks_note_hits(struct disks *disks, const uint64_t *ids, size_t id_count);

bool disks_are_backlogged(struct disks *disks);
/* At the store that has the most. */
unsigned disks_writes_waiting(struct disks *disks);
