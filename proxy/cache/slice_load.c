#include "proxy/cache/slice_load.h"

#include "proxy/delayed/delayed.h"
#include "proxy/storage/memory_tier.h"
#include "proxy/storage/object_record.h"

#include <pthread.h>
#include <stdlib.h>

#define BUCKET_COUNT 256
/* 24 MB: enough to fill 1 Gbit/s at 100 ms twice over. */
#define MAX_LOADS_AHEAD 96
#define WINDOWS_AHEAD 8
#define DISK_REACH 4
#define LEAST_REMOTE_REACH 4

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
    enum {
        LOAD_LISTED,
        LOAD_EARLY,
        LOAD_EARLY_AND_READ,
        LOAD_DISCARDED
    } state;
    /* Under the bucket's lock. */
    LIST_ENTRY(slice_load) link;
    LIST_HEAD(, slice_claim) claims;
    bool ended;
    bool is_awaited;       /* by more than a prefetch */
    struct account *payer; /* of a claim that has left; or NULL */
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
    struct account *payer = load->payer;
    unlock_and_reap(load);
    if (payer)
        account_refund(payer, RESOURCE_BYTES, SLICE_SIZE);
    account_release(payer);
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

static void take_record(struct slice_load *load)
{
    struct record_read *read = &load->read;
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

static void discard(struct slice_load *load)
{
    if (load->read.found)
        record_release(&load->read.record);
    atomic_fetch_sub(&load->sources->holders, 1);
    atomic_fetch_sub(&load->order.cache->slice_loads->under_way, 1);
    free(load);
}

static void on_record(struct record_read *read)
{
    struct slice_load *load = CONTAINER_OF(read, struct slice_load, read);
    if (load->state == LOAD_EARLY)
        load->state = LOAD_EARLY_AND_READ;
    else if (load->state == LOAD_DISCARDED)
        discard(load);
    else
        take_record(load);
}

static struct bucket *bucket_for(const struct slice_order *order, uint64_t id)
{
    return &order->cache->slice_loads->buckets[id % BUCKET_COUNT];
}

/* Under the bucket's lock. */
static struct slice_load *find_load(struct bucket *bucket, const struct slice_order *order,
                                    const struct version *version)
{
    struct slice_load *load;
    LIST_FOREACH (load, &bucket->loads, link)
        if (load->order.index == order->index && load->order.farthest >= order->farthest &&
            version_equal(&load->order.object->parts.version, version))
            break;
    return load;
}

static struct slice_load *new_load(const struct slice_order *order, const struct version *version)
{
    uint64_t id = slice_id(version, order->index);
    struct slice_load *load = must_alloc(sizeof *load);
    *load = (struct slice_load){
        .order = *order,
        .read = {.id = id,
                 .class = order->is_prefetch ? IO_READ_AHEAD : IO_BULK,
                 .share = {(uintptr_t)order->account, slice_id(version, 0), order->wanted},
                 .loop = order->loop,
                 .done = on_record},
        .sources = order->cache->sources,
        .bucket = bucket_for(order, id),
        .is_awaited = !order->is_prefetch,
    };
    atomic_fetch_add(&load->sources->holders, 1);
    atomic_fetch_add(&order->cache->slice_loads->under_way, 1);
    return load;
}

static void hasten(const struct source_list *sources, uint64_t id)
{
    for (size_t i = 0; i < sources->count; i++)
        if (sources->items[i]->hasten)
            sources->items[i]->hasten(sources->items[i], id);
}

static void join_or_start(const struct slice_order *order, struct slice_claim *claim)
{
    const struct version *version = &order->object->parts.version;
    uint64_t id = slice_id(version, order->index);
    struct bucket *bucket = bucket_for(order, id);
    pthread_mutex_lock(&bucket->lock);
    struct slice_load *load = find_load(bucket, order, version);
    bool is_new = !load;
    if (is_new) {
        load = new_load(order, version);
        object_hold(order->object);
        LIST_INSERT_HEAD(&bucket->loads, load, link);
    }
    bool overtakes_prefetch = !load->is_awaited && !order->is_prefetch;
    load->is_awaited |= overtakes_prefetch;
    if (claim) {
        claim->load = load;
        LIST_INSERT_HEAD(&load->claims, claim, link);
    }
    pthread_mutex_unlock(&bucket->lock);
    if (overtakes_prefetch)
        hasten(order->cache->sources, id);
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

void slice_claim_release(struct slice_claim *claim, struct account *payer)
{
    struct slice_load *load = claim->load;
    if (!load)
        return;
    pthread_mutex_lock(&load->bucket->lock);
    LIST_REMOVE(claim, link);
    if (!load->ended && !load->payer && LIST_EMPTY(&load->claims))
        load->payer = account_hold(payer);
    else
        account_refund(payer, RESOURCE_BYTES, SLICE_SIZE);
    unlock_and_reap(load);
    claim->load = NULL;
}

/* What is read ahead waits in the cache, so there must be room for it there. Several windows
 * keep the link full while one slice is late: every 10 s, BBR all but stops a session for 0.2 s. */
static uint64_t reach_of(const struct cache *cache, struct source *source)
{
    if (!source->window)
        return MIN(DISK_REACH, cache->memory_budget / 16 / SLICE_SIZE);
    uint64_t bytes = WINDOWS_AHEAD * source->window(source);
    uint64_t cap = wan_rate_now(cache->wan_rate);
    if (cap)
        bytes = MIN(bytes, cap); /* a second's worth, as it is read even if the client leaves */
    uint64_t wanted = MAX(bytes / SLICE_SIZE + 1, LEAST_REMOTE_REACH);
    return MIN(MIN(wanted, MAX_SLICES_AHEAD), cache_largest_budget(cache) / 16 / SLICE_SIZE);
}

/* A download stops at twice the room that is left, so there is always some for a new one. */
bool slice_is_within_reach(struct cache *cache, struct source *source, uint64_t distance)
{
    unsigned under_way = atomic_load(&cache->slice_loads->under_way);
    return distance < reach_of(cache, source) && under_way + distance / 2 < MAX_LOADS_AHEAD;
}

void slice_read_ahead(const struct slice_order *order)
{
    join_or_start(order, NULL);
}

static bool is_being_loaded(const struct slice_order *order, const struct version *version)
{
    struct bucket *bucket = bucket_for(order, slice_id(version, order->index));
    pthread_mutex_lock(&bucket->lock);
    bool found = find_load(bucket, order, version) != NULL;
    pthread_mutex_unlock(&bucket->lock);
    return found;
}

struct slice_load *slice_load_early(const struct slice_order *order, const struct version *version,
                                    struct source *source)
{
    if (memory_get_slice(order->cache->memory, version, order->index, false, NULL) ||
        cache_slice_source(order->cache, version, order->index, order->farthest) != source ||
        is_being_loaded(order, version))
        return NULL;
    struct slice_load *load = new_load(order, version);
    load->state = LOAD_EARLY;
    bool is_in_force = false;
    while (!is_in_force && load->next_source < load->sources->count)
        is_in_force = load->sources->items[load->next_source++] == source;
    if (is_in_force && source->read(source, &load->read))
        return load;
    discard(load);
    return NULL;
}

void slice_load_settle(struct slice_load *load, struct object *object)
{
    bool is_read = load->state == LOAD_EARLY_AND_READ;
    pthread_mutex_lock(&load->bucket->lock);
    bool is_needed = object && load->order.index * SLICE_SIZE < object->parts.length &&
                     !find_load(load->bucket, &load->order, &object->parts.version);
    if (is_needed) {
        load->order.object = object_hold(object);
        LIST_INSERT_HEAD(&load->bucket->loads, load, link);
    }
    pthread_mutex_unlock(&load->bucket->lock);
    load->state = is_needed ? LOAD_LISTED : LOAD_DISCARDED;
    if (is_read)
        on_record(&load->read);
}
