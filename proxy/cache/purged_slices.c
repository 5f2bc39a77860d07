#include "proxy/cache/purged_slices.h"

#include <pthread.h>
#include <stdlib.h>

#define CAPACITY 1024
#define GRACE_MS (INT64_C(3600) * 1000)

struct purged_object {
    struct version version;
    uint64_t length; /* 0 for none */
    int64_t purged_ms;
};

struct purged_slices {
    pthread_mutex_t lock;
    struct purged_object ring[CAPACITY];
    size_t oldest;
    size_t count;
};

struct purged_slices *purged_slices_new(void)
{
    struct purged_slices *purged = must_zalloc(sizeof *purged);
    pthread_mutex_init(&purged->lock, NULL);
    return purged;
}

void purged_slices_free(struct purged_slices *purged)
{
    pthread_mutex_destroy(&purged->lock);
    free(purged);
}

static struct purged_object take_oldest(struct purged_slices *purged)
{
    struct purged_object oldest = purged->ring[purged->oldest];
    purged->oldest = (purged->oldest + 1) % CAPACITY;
    purged->count--;
    return oldest;
}

void purged_slices_add(struct cache *cache, const struct object *object, int64_t now_ms)
{
    struct purged_slices *purged = cache->purged_slices;
    pthread_mutex_lock(&purged->lock);
    struct purged_object due =
        purged->count == CAPACITY ? take_oldest(purged) : (struct purged_object){0};
    purged->ring[(purged->oldest + purged->count++) % CAPACITY] =
        (struct purged_object){object->parts.version, object->parts.length, now_ms};
    pthread_mutex_unlock(&purged->lock);
    cache_drop_slices(cache, &due.version, (struct extent){0, due.length});
}

void purged_slices_expire(struct cache *cache, int64_t now_ms)
{
    struct purged_slices *purged = cache->purged_slices;
    pthread_mutex_lock(&purged->lock);
    bool is_due = purged->count && now_ms - purged->ring[purged->oldest].purged_ms >= GRACE_MS;
    struct purged_object due = is_due ? take_oldest(purged) : (struct purged_object){0};
    pthread_mutex_unlock(&purged->lock);
    cache_drop_slices(cache, &due.version, (struct extent){0, due.length});
}
