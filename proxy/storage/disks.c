#include "proxy/storage/disks.h"

#include <math.h>
#include <stdlib.h>

/* The low bits number a URL's variants, which stay together. */
#define NEIGHBOUR_BITS 8

/* An exponential draw at a rate of the store's size: the least of several falls to each store in
 * proportion to its size, whatever the other stores are. */
static double draw(const struct disk_share *share, uint64_t id)
{
    uint64_t pair[] = {share->identity, id >> NEIGHBOUR_BITS};
    uint64_t hash = span_hash((struct span){(const char *)pair, sizeof pair});
    return -log((double)((hash >> 11) + 1) * 0x1p-53) / (double)share->size;
}

struct disk_share *disks_owner(const struct disks *disks, uint64_t id)
{
    if (disks->count == 1)
        return disks->shares;
    struct disk_share *owner = NULL;
    double least = INFINITY;
    for (size_t i = 0; i < disks->count; i++) {
        double drawn = disks->shares[i].dropped ? INFINITY : draw(&disks->shares[i], id);
        if (drawn < least) {
            least = drawn;
            owner = &disks->shares[i];
        }
    }
    return owner;
}

static bool holds(struct source *source, uint64_t id, struct record_facts *facts)
{
    const struct disks *disks = CONTAINER_OF(source, struct disks, source);
    return store_holds(disks_owner(disks, id)->store, id, facts);
}

static bool read_record(struct source *source, struct record_read *read)
{
    const struct disks *disks = CONTAINER_OF(source, struct disks, source);
    return store_read(disks_owner(disks, read->id)->store, read);
}

void disks_init(struct disks *disks, struct store **stores, size_t store_count)
{
    *disks = (struct disks){
        .source = {.tier = TIER_DISK, .address = "", .holds = holds, .read = read_record},
        .shares = must_zalloc(store_count * sizeof(struct disk_share)),
        .count = store_count,
    };
    for (size_t i = 0; i < store_count; i++)
        disks->shares[i] = (struct disk_share){.store = stores[i],
                                               .identity = store_identity(stores[i]),
                                               .size = store_size(stores[i])};
}

void disks_free(struct disks *disks)
{
    free(disks->shares);
}

uint64_t disks_size(const struct disks *disks)
{
    uint64_t size = 0;
    for (size_t i = 0; i < disks->count; i++)
        size += disks->shares[i].dropped ? 0 : disks->shares[i].size;
    return size;
}

bool disks_drop(struct disks *disks, size_t index)
{
    struct disk_share *share = &disks->shares[index];
    if (share->dropped || disks_size(disks) == share->size)
        return false;
    share->dropped = true;
    return true;
}

bool disks_hold(struct disks *disks, uint64_t id)
{
    return disks->count && holds(&disks->source, id, NULL);
}

bool disks_put(struct disks *disks, struct record record)
{
    const struct disk_share *owner = disks_owner(disks, record.id);
    /* An older record on a former owner would show again if this one were lost. */
    for (size_t i = 0; i < disks->count; i++) {
        if (&disks->shares[i] != owner)
            store_remove(disks->shares[i].store, record.id, 1);
    }
    bool taken = owner && store_put(owner->store, &record);
    record_release(&record);
    return taken;
}

void disks_remove(struct disks *disks, uint64_t first_id, unsigned id_count)
{
    for (size_t i = 0; i < disks->count; i++)
        store_remove(disks->shares[i].store, first_id, id_count);
}

void disks_set_expiry(struct disks *disks, uint64_t id, uint32_t expires_s)
{
    const struct disk_share *owner = disks_owner(disks, id);
    if (owner)
        store_set_expiry(owner->store, id, expires_s);
}

void disks_set_note(struct disks *disks, enum note_kind kind, uint64_t id, struct span value)
{
    const struct disk_share *owner = disks_owner(disks, id);
    if (owner)
        store_set_note(owner->store, kind, id, value);
}

void disks_note_hits(struct disks *disks, const uint64_t *ids, size_t id_count)
{
    /* A store ignores ids that it does not hold. */
    for (size_t i = 0; i < disks->count; i++) {
        if (!disks->shares[i].dropped)
            store_note_hits(disks->shares[i].store, ids, id_count);
    }
}

bool disks_are_backlogged(struct disks *disks)
{
    for (size_t i = 0; i < disks->count; i++) {
        if (!disks->shares[i].dropped && store_is_backlogged(disks->shares[i].store))
            return true;
    }
    return false;
}

unsigned disks_writes_waiting(struct disks *disks)
{
    unsigned most = 0;
    for (size_t i = 0; i < disks->count; i++) {
        const struct disk_share *share = &disks->shares[i];
        unsigned waiting = share->dropped ? 0 : store_writes_waiting(share->store);
        most = MAX(most, waiting);
    }
    return most;
}
