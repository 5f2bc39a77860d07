#include "proxy/storage/memory_tier.h"

#include "base/metrics/counters.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>

#define SHARD_COUNT 256
#define CACHE_LINE ((size_t)64)
#define MAX_USES 3
/* What the allocator and the tables take for an entry, beyond the structs themselves. */
#define ENTRY_OVERHEAD 192
#define BYTES_PER_GHOST (8 * KIB)

struct entry {
    struct entry *next_in_bucket;
    uint64_t id;
    struct object *object; /* NULL for a slice */
    atomic_uchar uses;
    bool proven;
    size_t charge;
    TAILQ_ENTRY(entry) order;
    struct version version;
    uint64_t index;
    struct bytes data;
};

struct shard {
    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    struct entry **buckets;
    uint32_t bucket_count;
    uint32_t entry_count;
};

struct queue {
    TAILQ_HEAD(, entry) entries;
    uint64_t bytes;
};

struct memory_tier {
    struct shard shards[SHARD_COUNT];
    /* Held for every change, and taken before a shard's lock. Its holder may read the shards. */
    pthread_mutex_t change_lock;
    struct queue newcomers;
    struct queue proven;
    uint64_t budget;
    uint32_t *ghosts; /* newcomers that left unused, by hash, each overwriting an earlier one */
    size_t ghost_count;
};

static struct shard *shard_of(struct memory_tier *tier, uint64_t id)
{
    return &tier->shards[id >> 56];
}

static struct entry **bucket_of(const struct shard *shard, uint64_t id)
{
    return &shard->buckets[(id ^ id >> 8) & (shard->bucket_count - 1)];
}

static struct entry **link_to(const struct shard *shard, uint64_t id)
{
    struct entry **link = bucket_of(shard, id);
    while (*link && (*link)->id != id)
        link = &(*link)->next_in_bucket;
    return link;
}

static void add_to_bucket(struct shard *shard, struct entry *entry)
{
    struct entry **bucket = bucket_of(shard, entry->id);
    entry->next_in_bucket = *bucket;
    *bucket = entry;
}

static void grow(struct shard *shard)
{
    struct entry **old = shard->buckets;
    uint32_t old_count = shard->bucket_count;
    shard->bucket_count = MAX(old_count * 2, 16);
    shard->buckets = must_zalloc(shard->bucket_count * sizeof(struct entry *));
    for (uint32_t i = 0; i < old_count; i++) {
        for (struct entry *entry = old[i], *next; entry; entry = next) {
            next = entry->next_in_bucket;
            add_to_bucket(shard, entry);
        }
    }
    free(old);
}

static struct queue *queue_of(struct memory_tier *tier, const struct entry *entry)
{
    return entry->proven ? &tier->proven : &tier->newcomers;
}

static void enqueue(struct memory_tier *tier, struct entry *entry)
{
    struct queue *queue = queue_of(tier, entry);
    TAILQ_INSERT_TAIL(&queue->entries, entry, order);
    queue->bytes += entry->charge;
}

static void dequeue(struct memory_tier *tier, struct entry *entry)
{
    struct queue *queue = queue_of(tier, entry);
    TAILQ_REMOVE(&queue->entries, entry, order);
    queue->bytes -= entry->charge;
}

/* Puts `entry`, or nothing, in place of what the id holds, in one step as a lookup sees it. */
static void replace(struct memory_tier *tier, uint64_t id, struct entry *entry)
{
    struct shard *shard = shard_of(tier, id);
    pthread_mutex_lock(&shard->lock);
    struct entry **link = link_to(shard, id);
    struct entry *old = *link;
    if (old) {
        *link = old->next_in_bucket;
        shard->entry_count--;
    }
    if (entry) {
        if (++shard->entry_count > shard->bucket_count / 2)
            grow(shard);
        add_to_bucket(shard, entry);
    }
    pthread_mutex_unlock(&shard->lock);

    count_add(COUNTER_MEMORY_ENTRIES, (entry != NULL) - (old != NULL));
    count_add(COUNTER_MEMORY_BYTES,
              (int64_t)(entry ? entry->charge : 0) - (int64_t)(old ? old->charge : 0));
    if (entry)
        enqueue(tier, entry);
    if (old) {
        dequeue(tier, old);
        object_release(old->object);
        bytes_release(&old->data);
        free(old);
    }
}

static uint32_t *ghost_of(struct memory_tier *tier, uint64_t id)
{
    return &tier->ghosts[id % tier->ghost_count];
}

/* Evicts the oldest entry of one queue, or gives it another turn if it was used. */
static void age_one(struct memory_tier *tier)
{
    bool newcomer = tier->newcomers.bytes > tier->budget / 10 || tier->proven.bytes == 0;
    struct entry *oldest = TAILQ_FIRST(newcomer ? &tier->newcomers.entries : &tier->proven.entries);
    unsigned uses = atomic_load_explicit(&oldest->uses, memory_order_relaxed);
    if (uses == 0) {
        if (newcomer)
            *ghost_of(tier, oldest->id) = oldest->id >> 32;
        replace(tier, oldest->id, NULL);
        count(COUNTER_MEMORY_EVICTIONS);
        return;
    }
    dequeue(tier, oldest);
    atomic_store_explicit(&oldest->uses, newcomer ? 0 : uses - 1, memory_order_relaxed);
    oldest->proven = true;
    enqueue(tier, oldest);
}

/* Stores a copy of `fields`, which takes its own references. */
static bool admit(struct memory_tier *tier, const struct entry *fields)
{
    if (fields->charge > tier->budget / 2) {
        replace(tier, fields->id, NULL);
        return false;
    }
    while (tier->newcomers.bytes + tier->proven.bytes + fields->charge > tier->budget)
        age_one(tier);
    const struct entry *old = *link_to(shard_of(tier, fields->id), fields->id);
    struct entry *entry = must_alloc(sizeof *entry);
    *entry = *fields;
    entry->proven = old ? old->proven : *ghost_of(tier, entry->id) == entry->id >> 32;
    if (entry->object)
        object_hold(entry->object);
    bytes_hold(entry->data);
    replace(tier, entry->id, entry);
    return true;
}

static size_t charge_of(const struct object *object)
{
    const struct bytes *parts[] = {&object->parts.key, &object->parts.variant, &object->parts.head,
                                   &object->parts.body, &object->vary_names};
    size_t charge = sizeof(struct entry) + sizeof *object + ENTRY_OVERHEAD;
    const struct blob *previous = NULL;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        /* The parts of an object that was read from a store share one blob. */
        if (parts[i]->owner && parts[i]->owner != previous) {
            previous = parts[i]->owner;
            charge += blob_footprint(previous);
        }
    }
    return charge;
}

bool memory_put_object(struct memory_tier *tier, struct object *object)
{
    pthread_mutex_lock(&tier->change_lock);
    const struct entry *old = *link_to(shard_of(tier, object->id), object->id);
    bool superseded = old && old->object && old->object->parts.asked_ms > object->parts.asked_ms;
    if (!superseded)
        admit(tier,
              &(struct entry){.id = object->id, .object = object, .charge = charge_of(object)});
    pthread_mutex_unlock(&tier->change_lock);
    return !superseded;
}

bool memory_put_slice(struct memory_tier *tier, const struct version *version, uint64_t index,
                      struct bytes data)
{
    struct entry fields = {
        .id = slice_id(version, index),
        .charge = sizeof fields + ENTRY_OVERHEAD + blob_footprint(data.owner),
        .version = *version,
        .index = index,
        .data = data,
    };
    pthread_mutex_lock(&tier->change_lock);
    bool admitted = admit(tier, &fields);
    pthread_mutex_unlock(&tier->change_lock);
    return admitted;
}

void memory_remove(struct memory_tier *tier, uint64_t first_id, unsigned id_count)
{
    pthread_mutex_lock(&tier->change_lock);
    for (uint64_t id = first_id; id - first_id < id_count; id++) {
        if (*link_to(shard_of(tier, id), id))
            replace(tier, id, NULL);
    }
    pthread_mutex_unlock(&tier->change_lock);
}

static void remove_objects_of(struct memory_tier *tier, const struct shard *shard)
{
    for (uint32_t bucket = 0; bucket < shard->bucket_count; bucket++) {
        for (struct entry *entry = shard->buckets[bucket], *next; entry; entry = next) {
            next = entry->next_in_bucket;
            if (entry->object)
                replace(tier, entry->id, NULL);
        }
    }
}

void memory_remove_objects(struct memory_tier *tier)
{
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        pthread_mutex_lock(&tier->change_lock);
        remove_objects_of(tier, &tier->shards[i]);
        pthread_mutex_unlock(&tier->change_lock);
    }
}

static void note_use(struct entry *entry)
{
    unsigned uses = atomic_load_explicit(&entry->uses, memory_order_relaxed);
    if (uses < MAX_USES)
        atomic_store_explicit(&entry->uses, uses + 1, memory_order_relaxed);
}

/* In a large tier each part is a miss in the CPU's cache, and these overlap them. */
static struct object *hold_and_prefetch(struct object *object)
{
    for (size_t at = 0; at < sizeof *object; at += CACHE_LINE)
        __builtin_prefetch((const char *)object + at);
    const struct object_parts *parts = &object->parts;
    __builtin_prefetch(parts->key.at);
    for (size_t at = 0; at < MIN(parts->head.len, 4 * CACHE_LINE); at += CACHE_LINE)
        __builtin_prefetch(parts->head.at + at);
    for (size_t at = 0; at < MIN(parts->body.len, 8 * KIB); at += KIB)
        __builtin_prefetch(parts->body.at + at);
    return object_hold(object);
}

struct object *memory_get_object(struct memory_tier *tier, uint64_t id, bool use)
{
    struct shard *shard = shard_of(tier, id);
    pthread_mutex_lock(&shard->lock);
    struct entry *entry = *link_to(shard, id);
    struct object *object = entry && entry->object ? hold_and_prefetch(entry->object) : NULL;
    if (object && use)
        note_use(entry);
    pthread_mutex_unlock(&shard->lock);
    return object;
}

bool memory_get_slice(struct memory_tier *tier, const struct version *version, uint64_t index,
                      bool use, struct bytes *data)
{
    uint64_t id = slice_id(version, index);
    struct shard *shard = shard_of(tier, id);
    pthread_mutex_lock(&shard->lock);
    struct entry *entry = *link_to(shard, id);
    bool found =
        entry && !entry->object && entry->index == index && version_equal(&entry->version, version);
    if (found && data)
        *data = bytes_hold(entry->data);
    if (found && use)
        note_use(entry);
    pthread_mutex_unlock(&shard->lock);
    return found;
}

struct memory_tier *memory_tier_new(uint64_t budget)
{
    struct memory_tier *tier = aligned_alloc(_Alignof(struct memory_tier), sizeof *tier);
    if (!tier)
        abort();
    *tier = (struct memory_tier){.budget = budget, .ghost_count = budget / BYTES_PER_GHOST + 1};
    tier->ghosts = must_zalloc(tier->ghost_count * sizeof *tier->ghosts);
    pthread_mutex_init(&tier->change_lock, NULL);
    TAILQ_INIT(&tier->newcomers.entries);
    TAILQ_INIT(&tier->proven.entries);
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        pthread_mutex_init(&tier->shards[i].lock, NULL);
        grow(&tier->shards[i]);
    }
    return tier;
}

void memory_tier_free(struct memory_tier *tier)
{
    for (size_t i = 0; i < SHARD_COUNT; i++) {
        struct shard *shard = &tier->shards[i];
        for (uint32_t bucket = 0; bucket < shard->bucket_count; bucket++) {
            while (shard->buckets[bucket])
                replace(tier, shard->buckets[bucket]->id, NULL);
        }
        free(shard->buckets);
    }
    free(tier->ghosts);
    free(tier);
}
