/* What the owner of several stores needs in order to share work among them. */
#include "blockstore/writer/state.h"

/* One bad sector is replaced by the next put. This many mean that the disk is going. */
#define MAX_FAILED_READS 8

const char *store_path(struct store *store)
{
    return store->name;
}

uint64_t store_identity(struct store *store)
{
    return span_hash((struct span){(const char *)store->directory->seal.store_id, STORE_ID_SIZE});
}

uint64_t store_size(struct store *store)
{
    return store_geometry(store)->size;
}

enum store_health store_health(struct store *store, struct error *cause)
{
    pthread_mutex_lock(&store->lock);
    *cause = store->failure;
    pthread_mutex_unlock(&store->lock);
    if (*cause->text)
        return store->broken ? STORE_BROKEN : STORE_FAILING;
    int error;
    if (arbiter_failed_reads(store->device, &error) < MAX_FAILED_READS)
        return STORE_SOUND;
    fail(cause, "cannot read records: %s", strerror(error));
    return STORE_FAILING;
}

bool store_clear(struct store *store)
{
    const struct table *records = &store->directory->records;
    pthread_mutex_lock(&store->lock);
    bool had_records = records->count > 0;
    for (uint32_t slot = 1; records->count > 0; slot++) {
        if (table_get(records, slot).extent.size > 0)
            index_remove(store, slot);
    }
    pthread_mutex_unlock(&store->lock);
    return had_records;
}
