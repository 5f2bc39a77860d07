#include "proxy/cache/slice_load.h"

#include "proxy/delayed/delayed.h"
#include "proxy/storage/memory_tier.h"
#include "proxy/storage/object_record.h"

#include <pthread.h>
#include <stdlib.h>

#define BUCKET_COUNT 256
/* 24 MB: enough to fill 1 Gbit/s at 100 ms twice over. */
#define MAX_LOADS_AHEAD 96

struct bucket {
    pthread_mutex_t lock;
    LIST_HEAD(, slice_load) loads;
};

struct slice_loads {
    struct bucket buckets[BUCKET_COUNT];
    atomic_uint under_way;
};

/* It runs on the loop that started it, and is freed once it has ended and has no claims. */
struct slice_load {
    struct slice_order order;
    struct record_read read;
    struct source_list *sources; /* held until it ends */
    size_t next_source;
    struct bucket *bucket;
    /* Under the bucket's lock. */
    LIST_ENTRY(slice_load) link;
    LIST_HEAD(, slice_claim) claims;
    bool ended;
    struct bytes data;
};

struct slice_loads *slice_loads_new(void)
{
    struct slice_loads *loads = must_zalloc(sizeof *loads);
    for (size_t i = 0; i < BUCKET_COUNT; i++)
        pthread_mutex_init(&loads->buckets[i].lock, NULL);
    return loads;
}

void slice_loads_free(struct slice_loads *loads)
{
    free(loads);
}

bool slice_loads_are_idle(struct slice_loads *loads)
{
    return atomic_load(&loads->under_way) == 0;
}

static void unlock_and_reap(struct slice_load *load)
{
    bool unused = load->ended && LIST_EMPTY(&load->claims);
    pthread_mutex_unlock(&load->bucket->lock);
    if (!unused)
        return;
    bytes_release(&load->data);
    object_release(load->order.object);
    free(load);
}

static void end(struct slice_load *load, struct bytes data)
{
    struct slice_loads *loads = load->order.cache->slice_loads;
    atomic_fetch_sub(&load->sources->holders, 1);
    pthread_mutex_lock(&load->bucket->lock);
    LIST_REMOVE(load, link);
    load->ended = true;
    load->data = data;
    struct slice_claim *claim;
    LIST_FOREACH (claim, &load->claims, link)
        wakeup_send(claim->wakeup);
    unlock_and_reap(load);
    atomic_fetch_sub(&loads->under_way, 1);
}

static void read_from_next_source(struct slice_load *load)
{
    while (load->next_source < load->sources->count) {
        struct source *source = load->sources->items[load->next_source++];
        if (source->read && source->tier <= load->order.farthest &&
            source->read(source, &load->read))
            return;
    }
    end(load, (struct bytes){0});
}

static void keep(const struct slice_order *order, struct bytes data, enum tier from)
{
    struct cache *cache = order->cache;
    enum keeping keeping = cache_keeping_for(cache, order->object, from);
    if (keeping == KEEP_DELAYED && disks_hold(&cache->disks, order->object->id))
        keeping = KEEP_EVERYWHERE; /* it is already being stored */
    uint64_t start = order->index * SLICE_SIZE;
    if (cache_keep_slice(cache, order->object, order->index, data, keeping) == KEPT_FOR_NOW)
        delayed_note(cache->delayed, order->object, (struct extent){start, start + data.len}, NULL);
}

static void on_record(struct record_read *read)
{
    struct slice_load *load = CONTAINER_OF(read, struct slice_load, read);
    const struct slice_order *order = &load->order;
    struct bytes data = {0};
    if (read->found) {
        if (record_is_slice(&read->record, order->object, order->index))
            data = bytes_hold(read->record.body);
        record_release(&read->record);
    }
    if (!data.len) {
        read_from_next_source(load);
        return;
    }
    keep(order, data, load->sources->items[load->next_source - 1]->tier);
    end(load, data);
}

static bool serves(const struct slice_load *load, const struct slice_order *order)
{
    return load->order.index == order->index && load->order.farthest >= order->farthest &&
           version_equal(&load->order.object->parts.version, &order->object->parts.version);
}

static void join_or_start(const struct slice_order *order, struct slice_claim *claim)
{
    const struct version *version = &order->object->parts.version;
    uint64_t id = slice_id(version, order->index);
    struct bucket *bucket = &order->cache->slice_loads->buckets[id % BUCKET_COUNT];
    pthread_mutex_lock(&bucket->lock);
    struct slice_load *load = LIST_FIRST(&bucket->loads);
    while (load && !serves(load, order))
        load = LIST_NEXT(load, link);
    bool is_new = !load;
    if (is_new) {
        load = must_alloc(sizeof *load);
        *load = (struct slice_load){
            .order = *order,
            .read = {.id = id, .class = IO_BULK, .loop = order->loop, .done = on_record},
            .sources = order->cache->sources,
            .bucket = bucket,
        };
        atomic_fetch_add(&load->sources->holders, 1);
        object_hold(order->object);
        LIST_INSERT_HEAD(&bucket->loads, load, link);
        atomic_fetch_add(&order->cache->slice_loads->under_way, 1);
    }
    if (claim) {
        claim->load = load;
        LIST_INSERT_HEAD(&load->claims, claim, link);
    }
    pthread_mutex_unlock(&bucket->lock);
    if (!is_new)
        return;
    /* Another load may have ended since the caller looked in memory. */
    struct bytes data;
    if (memory_get_slice(order->cache->memory, version, order->index, false, &data))
        end(load, data);
    else
        read_from_next_source(load);
}

void slice_claim(struct slice_claim *claim, const struct slice_order *order, struct wakeup *wakeup)
{
    claim->wakeup = wakeup;
    join_or_start(order, claim);
}

bool slice_claim_result(struct slice_claim *claim, struct bytes *data)
{
    struct slice_load *load = claim->load;
    pthread_mutex_lock(&load->bucket->lock);
    bool ended = load->ended;
    *data = bytes_hold(load->data);
    pthread_mutex_unlock(&load->bucket->lock);
    return ended;
}

void slice_claim_release(struct slice_claim *claim)
{
    struct slice_load *load = claim->load;
    if (!load)
        return;
    pthread_mutex_lock(&load->bucket->lock);
    LIST_REMOVE(claim, link);
    unlock_and_reap(load);
    claim->load = NULL;
}

bool slice_read_ahead(const struct slice_order *order)
{
    if (atomic_load(&order->cache->slice_loads->under_way) >= MAX_LOADS_AHEAD)
        return false;
    join_or_start(order, NULL);
    return true;
}
