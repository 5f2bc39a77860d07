/* Writes queued entries to the journal, a batch at a time, and publishes each in the beacon. */
#include "blockstore/writer/state.h"

#include <string.h>

size_t journal_backlog(const struct store *store)
{
    return store->journal.log.len - store->journal.log_start;
}

void journal_add(struct store *store, const struct entry *entry)
{
    struct journal *journal = &store->journal;
    size_t before = journal->log.len;
    entry_encode(entry, &journal->log);
    journal->log_added += journal->log.len - before;
    writer_wake(store, false);
}

static void on_published(struct store *store, int error)
{
    struct journal *journal = &store->journal;
    if (error) {
        writer_break(store, "write its journal", error);
        return;
    }
    journal->log_written = journal->log_taken;
    store->published_sequence = store->anchor.head.sequence;
    if (journal->observer)
        journal->observer(journal->observer_context, store->anchor.head.sequence,
                          (struct span){journal->batch, journal->batch_size});
}

static void write_beacon(struct store *store, void (*then)(struct store *store, int error))
{
    struct journal *journal = &store->journal;
    journal->published_durable = store->anchor.durable_position;
    anchor_encode(&store->directory->seal, &store->nonce, &store->anchor, PAGE_BEACON,
                  journal->beacon);
    writer_submit(store, &journal->io, IO_WRITE,
                  (struct disk_extent){PAGE_BEACON * HEADER_PAGE, SECTOR_SIZE}, journal->beacon,
                  then);
}

static void on_last_beacon(struct store *store, int error)
{
    if (error)
        writer_break(store, "write its journal", error);
}

static void on_batch_written(struct store *store, int error)
{
    struct journal *journal = &store->journal;
    if (error) {
        writer_break(store, "write its journal", error);
        return;
    }
    store->anchor.head = journal->next_head;
    write_beacon(store, on_published);
}

/* Moves entries from the log into the batch, and shows the notes among them to their observer. */
static size_t take_entries(struct store *store)
{
    struct journal *journal = &store->journal;
    char *payload = journal->batch + FRAME_HEADER_SIZE;
    pthread_mutex_lock(&store->lock);
    struct span waiting = span_skip(text_span(&journal->log), journal->log_start);
    size_t size = entries_fitting(waiting, BATCH_MAX_PAYLOAD);
    if (size > 0) {
        memcpy(payload, waiting.at, size);
        journal->log_start += size;
        if (journal->log_start >= journal_backlog(store)) {
            text_drop_front(&journal->log, journal->log_start);
            journal->log_start = 0;
        }
    }
    pthread_mutex_unlock(&store->lock);
    journal->log_taken += size;
    entries_announce_notes((struct span){payload, size}, journal->note_observer,
                           journal->note_context);
    return size;
}

/* What the durable checkpoint needs replayed must stay until there is a newer one. */
static bool has_room(const struct store *store)
{
    return store->anchor.head.position + BATCH_MAX_SIZE <=
           store->anchor.checkpoint.journal.position + store_geometry(store)->journal_size;
}

void journal_step(struct store *store)
{
    struct journal *journal = &store->journal;
    if (journal->io.busy)
        return;
    if (store->broken) {
        while (take_entries(store) > 0)
            continue;
        return;
    }
    size_t size = has_room(store) ? take_entries(store) : 0;
    if (size == 0) {
        /* On closing, or later damage to the last batches would pass for a power cut's work, and
         * undo the removals in them. */
        if (store->on_idle && journal->published_durable < store->anchor.durable_position)
            write_beacon(store, on_last_beacon);
        return;
    }
    struct area area = journal_area(store_geometry(store));
    journal->next_head = store->anchor.head;
    journal->batch_size = chain_seal(&store->directory->seal, &store->nonce, area,
                                     &journal->next_head, journal->batch, size);
    cleaner_earn(store, -(int64_t)(journal->batch_size + SECTOR_SIZE));
    writer_submit(
        store, &journal->io, IO_WRITE,
        (struct disk_extent){cursor_offset(store->anchor.head, area), journal->batch_size},
        journal->batch, on_batch_written);
}
