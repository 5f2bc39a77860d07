#include "proxy/cache/fill_table.h"

#include <stdlib.h>

#define BUCKET_COUNT 1024

struct fill_bucket {
    pthread_mutex_t lock; /* taken before a fill's */
    LIST_HEAD(, fill) fills;
};

struct fill_table {
    struct fill_bucket buckets[BUCKET_COUNT];
};

struct fill_table *fill_table_new(void)
{
    struct fill_table *table = must_zalloc(sizeof *table);
    for (size_t i = 0; i < BUCKET_COUNT; i++)
        pthread_mutex_init(&table->buckets[i].lock, NULL);
    return table;
}

void fill_table_free(struct fill_table *table)
{
    free(table);
}

static struct fill_bucket *lock_bucket(struct fill_table *table, uint64_t id)
{
    struct fill_bucket *bucket = &table->buckets[id / VARIANT_SLOTS % BUCKET_COUNT];
    pthread_mutex_lock(&bucket->lock);
    return bucket;
}

static bool is_silent(const struct fill *fill, int64_t heard_since_ms)
{
    int64_t silent_since_ms = fill->silent_since_ms;
    return silent_since_ms && silent_since_ms < heard_since_ms;
}

static struct fill *find_joinable(const struct fill_bucket *bucket, uint64_t id,
                                  int64_t heard_since_ms)
{
    struct fill *fill;
    LIST_FOREACH (fill, &bucket->fills, listing.link) {
        if (fill->listing.joinable && fill->listing.id == id && !is_silent(fill, heard_since_ms))
            break;
    }
    return fill;
}

bool fill_table_join(struct fill_table *table, uint64_t id, int64_t heard_since_ms,
                     struct fill_reader *reader, struct wakeup *wakeup)
{
    struct fill_bucket *bucket = lock_bucket(table, id);
    struct fill *fill = find_joinable(bucket, id, heard_since_ms);
    if (fill)
        fill_attach(fill, reader, wakeup, 0);
    pthread_mutex_unlock(&bucket->lock);
    return fill != NULL;
}

bool fill_table_add(struct fill_table *table, struct fill *fill, uint64_t id, bool joinable,
                    int64_t heard_since_ms)
{
    struct fill_bucket *bucket = lock_bucket(table, id);
    bool added = !joinable || !find_joinable(bucket, id, heard_since_ms);
    if (added) {
        fill->listing.bucket = bucket;
        fill->listing.id = id;
        fill->listing.joinable = joinable;
        LIST_INSERT_HEAD(&bucket->fills, fill, listing.link);
    }
    pthread_mutex_unlock(&bucket->lock);
    return added;
}

void fill_table_remove(struct fill *fill)
{
    struct fill_bucket *bucket = fill->listing.bucket;
    if (!bucket)
        return;
    pthread_mutex_lock(&bucket->lock);
    LIST_REMOVE(fill, listing.link);
    fill->listing.bucket = NULL;
    pthread_mutex_unlock(&bucket->lock);
}

static bool will_have(struct fill *fill, const struct slices_wanted *wanted)
{
    uint64_t offset = wanted->offset;
    pthread_mutex_lock(&fill->lock);
    bool will = fill->has_version &&
                version_equal(&fill->version, &wanted->object->parts.version) &&
                offset >= fill->available.start && offset < fill->available.end &&
                offset < fill->written + FILL_NEAR &&
                (fill->state == FILL_STREAMING || !wanted->flowing_only);
    pthread_mutex_unlock(&fill->lock);
    return will && !(wanted->for_sibling && atomic_load(&fill->routed)) &&
           !is_silent(fill, wanted->heard_since_ms);
}

bool fill_table_join_slices(struct fill_table *table, const struct slices_wanted *wanted,
                            struct fill_reader *reader, struct wakeup *wakeup)
{
    struct fill_bucket *bucket = lock_bucket(table, wanted->object->id);
    struct fill *fill;
    LIST_FOREACH (fill, &bucket->fills, listing.link) {
        if (will_have(fill, wanted)) {
            fill_attach(fill, reader, wakeup, wanted->offset);
            break;
        }
    }
    pthread_mutex_unlock(&bucket->lock);
    return fill != NULL;
}

void fill_table_cancel(struct fill_table *table, uint64_t url_id)
{
    struct fill_bucket *bucket = lock_bucket(table, url_id);
    struct fill *fill;
    LIST_FOREACH (fill, &bucket->fills, listing.link) {
        if (fill->listing.id / VARIANT_SLOTS == url_id / VARIANT_SLOTS) {
            atomic_store(&fill->cancelled, true);
            fill->listing.joinable = false;
        }
    }
    pthread_mutex_unlock(&bucket->lock);
}
