/* What other threads call. Nothing here waits for the disk. */
#include "base/metrics/counters.h"
#include "blockstore/writer/state.h"

#include <assert.h>

/* Hits wait for the writer's next round, since only eviction needs them. */
#define MAX_WAITING_HITS ((size_t)256 * 1024)

bool store_holds(struct store *store, uint64_t id, struct record_facts *facts)
{
    pthread_mutex_lock(&store->lock);
    const struct queued_put *put = queue_find(store, id);
    if (put && facts)
        *facts = (struct record_facts){.size = put->size, .expires_s = put->record.expires_s};
    bool holds = put || directory_holds(store->directory, id, facts);
    pthread_mutex_unlock(&store->lock);
    return holds;
}

static void on_damage(void *context, const struct record_source *source)
{
    struct store *store = context;
    pthread_mutex_lock(&store->lock);
    uint32_t slot = index_find_at(store, source->listing.id, source->listing.extent.offset);
    if (slot && directory_source(store->directory, slot).generation == source->generation)
        index_remove(store, slot);
    pthread_mutex_unlock(&store->lock);
}

bool store_read(struct store *store, struct record_read *read)
{
    pthread_mutex_lock(&store->lock);
    struct queued_put *put = queue_find(store, read->id);
    if (put) {
        put->hit = true;
        struct record record = record_hold(&put->record);
        pthread_mutex_unlock(&store->lock);
        record_deliver(record, read);
        return true;
    }
    struct record_source source;
    uint32_t slot = table_find(&store->directory->records, read->id);
    if (slot) {
        replacement_hit(&store->replacement, slot);
        source = directory_source(store->directory, slot);
    }
    pthread_mutex_unlock(&store->lock);
    return slot && record_fetch(store->device, &source, read, on_damage, store);
}

/* Returns whether there was a record that had proved itself. */
static bool remove_one(struct store *store, uint64_t id)
{
    struct queued_put *put = queue_find(store, id);
    if (put) {
        queue_cancel(store, put);
        return put->hit;
    }
    uint32_t slot = table_find(&store->directory->records, id);
    return slot && index_remove(store, slot);
}

bool store_put(struct store *store, const struct record *record)
{
    assert(record->partition < RECORD_PARTITIONS);
    struct record held = record_hold(record);
    pthread_mutex_lock(&store->lock);
    bool proven = remove_one(store, record->id);
    bool taken =
        !*store->failure.text && record_is_within_limits(record) && queue_add(store, &held, proven);
    pthread_mutex_unlock(&store->lock);
    if (!taken) {
        count(COUNTER_STORE_REFUSED_PUTS);
        record_release(&held);
    }
    return taken;
}

void store_remove(struct store *store, uint64_t first_id, unsigned id_count)
{
    pthread_mutex_lock(&store->lock);
    for (unsigned i = 0; i < id_count; i++)
        remove_one(store, first_id + i);
    pthread_mutex_unlock(&store->lock);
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

void store_set_expiry(struct store *store, uint64_t id, uint32_t expires_s)
{
    struct record_facts facts;
    pthread_mutex_lock(&store->lock);
    struct queued_put *put = queue_find(store, id);
    if (put) {
        put->record.expires_s = expires_s;
    } else if (directory_holds(store->directory, id, &facts) && facts.expires_s != expires_s) {
        if (journal_backlog(store) > LOG_MAX_BYTES)
            remove_one(store, id);
        else
            index_change(store, &(struct entry){ENTRY_EXPIRY,
                                                .listing = {.id = id, .expires_s = expires_s}});
    }
    pthread_mutex_unlock(&store->lock);
}

void store_note_hits(struct store *store, const uint64_t *ids, size_t id_count)
{
    pthread_mutex_lock(&store->hits_lock);
    size_t taken = MIN(id_count, MAX_WAITING_HITS - store->hits.len / sizeof *ids);
    if (taken > 0)
        text_add(&store->hits, (struct span){(const char *)ids, taken * sizeof *ids});
    pthread_mutex_unlock(&store->hits_lock);
}

bool store_is_backlogged(struct store *store)
{
    const struct put_queue *queue = &store->queue;
    pthread_mutex_lock(&store->lock);
    bool backlogged =
        !*store->failure.text && (queue->bytes > QUEUE_MAX_BYTES / 2 ||
                                  queue->accepted - queue->retired > QUEUE_MAX_PUTS / 2);
    pthread_mutex_unlock(&store->lock);
    return backlogged;
}

void store_sync(struct store *store, struct loop *loop, struct task *done)
{
    pthread_mutex_lock(&store->lock);
    syncer_add(store, (struct barrier){.puts = store->queue.accepted, .loop = loop, .done = done});
    pthread_mutex_unlock(&store->lock);
}

bool store_set_note(struct store *store, enum note_kind kind, uint64_t id, struct span value)
{
    pthread_mutex_lock(&store->lock);
    bool set = index_set_note(store, kind, id, value);
    pthread_mutex_unlock(&store->lock);
    return set;
}

struct subscription {
    struct store *store;
    note_observer *on_note;
    journal_observer *on_batch;
    void *context;
};

static void subscribe_to_notes(void *argument)
{
    const struct subscription *subscription = argument;
    struct store *store = subscription->store;
    store->journal.note_observer = subscription->on_note;
    store->journal.note_context = subscription->context;
    struct text entries = {0};
    pthread_mutex_lock(&store->lock);
    notes_encode_all(&store->directory->notes, &entries);
    pthread_mutex_unlock(&store->lock);
    entries_announce_notes(text_span(&entries), subscription->on_note, subscription->context);
    text_free(&entries);
}

void store_observe_notes(struct store *store, note_observer *observer, void *context)
{
    loop_call(store->loop, subscribe_to_notes,
              &(struct subscription){.store = store, .on_note = observer, .context = context});
}

static void subscribe_to_journal(void *argument)
{
    const struct subscription *subscription = argument;
    subscription->store->journal.observer = subscription->on_batch;
    subscription->store->journal.observer_context = subscription->context;
}

void store_observe_journal(struct store *store, journal_observer *observer, void *context)
{
    loop_call(store->loop, subscribe_to_journal,
              &(struct subscription){.store = store, .on_batch = observer, .context = context});
}

uint64_t store_journal_sequence(struct store *store)
{
    return store->published_sequence;
}
