#include "proxy/cache/disks.h"

static struct store *store_for(const struct disks *disks, uint64_t id)
{
    return disks->stores[(id >> 32) % disks->count];
}

static bool holds(struct source *source, uint64_t id, struct record_facts *facts)
{
    return store_holds(store_for(CONTAINER_OF(source, struct disks, source), id), id, facts);
}

static bool read_record(struct source *source, struct record_read *read)
{
    return store_read(store_for(CONTAINER_OF(source, struct disks, source), read->id), read);
}

void disks_init(struct disks *disks, struct store **stores, size_t store_count)
{
    *disks = (struct disks){
        .source = {.tier = TIER_DISK, .address = "", .holds = holds, .read = read_record},
        .stores = stores,
        .count = store_count,
    };
}

bool disks_put(struct disks *disks, struct record record)
{
    bool taken = disks->count && store_put(store_for(disks, record.id), &record);
    record_release(&record);
    return taken;
}

void disks_remove(struct disks *disks, uint64_t first_id, unsigned id_count)
{
    if (disks->count)
        store_remove(store_for(disks, first_id), first_id, id_count);
}

void disks_note_hits(struct disks *disks, const uint64_t *ids, size_t id_count)
{
    /* A store ignores ids that it does not hold. */
    for (size_t i = 0; i < disks->count; i++)
        store_note_hits(disks->stores[i], ids, id_count);
}

bool disks_are_backlogged(struct disks *disks)
{
    for (size_t i = 0; i < disks->count; i++) {
        if (store_is_backlogged(disks->stores[i]))
            return true;
    }
    return false;
}
