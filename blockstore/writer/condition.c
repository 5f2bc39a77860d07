/* What a store says about itself: its identity, its health and its figures. */
#include "base/printable.h"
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

bool store_has_failed(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    bool failed = *store->failure.text;
    pthread_mutex_unlock(&store->lock);
    return failed;
}

bool store_is_journaling(struct store *store)
{
    return !store->broken;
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

static json_t *partitions_status(const struct store *store)
{
    const struct replacement *replacement = &store->replacement;
    const struct replacement_settings *settings = &replacement->settings;
    json_t *all = json_object();
    for (size_t i = 0; i < replacement->partition_count; i++) {
        const struct policy *policy = replacement->partitions[i];
        json_object_set_new(all, settings->partitioned ? file_type_names[i] : "all",
                            json_pack("{ss sf sI sI}", "policy",
                                      policy_names[settings->policies[i]], "share",
                                      settings->shares[i], "records", (json_int_t)policy->count,
                                      "live_bytes", (json_int_t)policy->bytes));
    }
    return all;
}

json_t *store_status(struct store *store)
{
    const struct directory *directory = store->directory;
    const struct replacement *replacement = &store->replacement;
    json_t *status = json_object();
    json_object_set_new(status, "path", json_printable(span_of(store->name)));
    json_object_set_new(status, "sealed", json_boolean(directory->seal.encrypts));
    pthread_mutex_lock(&store->lock);
    const struct {
        const char *name;
        uint64_t value;
    } figures[] = {
        {"size", directory->geometry.size},
        {"capacity_bytes", replacement->capacity},
        {"live_bytes", replacement_bytes(replacement)},
        {"records", replacement_count(replacement)},
        {"max_records", directory->geometry.max_records},
        {"notes", directory->notes.count},
        {"index_bytes", table_memory(&directory->records) + replacement_memory(replacement)},
        {"queued_puts", store->queue.accepted - store->queue.retired},
        {"queued_bytes", store->queue.bytes},
        {"admitted_bytes", store->admitted_bytes},
        {"written_bytes", store->written_bytes},
        {"sequence", store->published_sequence},
    };
    json_object_set_new(status, "partitions", partitions_status(store));
    json_object_set_new(status, "failure",
                        *store->failure.text ? json_string(store->failure.text) : json_null());
    pthread_mutex_unlock(&store->lock);
    for (size_t i = 0; i < COUNT_OF(figures); i++)
        json_object_set_new(status, figures[i].name, json_integer((json_int_t)figures[i].value));
    return status;
}
