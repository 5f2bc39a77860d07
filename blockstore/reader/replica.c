/* A refresh is: read the beacon; if the store is not the one we know, read the header and load the
 * checkpoint; then read the journal up to where the beacon said that it ended. */
#include "blockstore/reader/replica.h"

#include "base/log.h"
#include "base/metrics/counters.h"
#include "blockstore/index/directory.h"
#include "blockstore/reader/chain_reader.h"

#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

/* How often one refresh starts over because the writer changed what it was reading. */
#define MAX_ATTEMPTS 4

struct replica {
    struct replica_options options;
    uint8_t wrapping_key[SECRET_KEY_SIZE];

    /* The loop changes these under the lock, and so may read them without. */
    pthread_mutex_t lock;
    struct directory *directory; /* NULL until a header has been read */
    struct error failure;        /* empty after a refresh that worked */
    uint64_t loads;              /* each may be of another store */
    atomic_bool loaded;
    atomic_uint_least64_t sequence;

    struct text former_notes; /* as entries: what the observer knew before a reload */
    struct anchor beacon;
    struct chain_reader reader;
    struct block_op op;
    char header[HEADER_SIZE];
    unsigned attempts;
    bool refreshing, refresh_again, stopped;
};

static void read_header(struct replica *replica);

static void finish(struct replica *replica, const char *failure)
{
    if (*failure && !replica->stopped && strcmp(failure, replica->failure.text) != 0)
        log_warning("the store at %s %s", replica->options.device->name, failure);
    pthread_mutex_lock(&replica->lock);
    fail(&replica->failure, "%s", failure);
    pthread_mutex_unlock(&replica->lock);

    bool again = replica->refresh_again && !*failure;
    replica->refreshing = replica->refresh_again = false;
    if (again)
        replica_refresh(replica);
}

/* True if the refresh has ended here. */
static bool ends_on_error(struct replica *replica, int error_number)
{
    if (!error_number && !replica->stopped)
        return false;
    struct error error;
    fail(&error, "cannot be read: %s", strerror(error_number ? error_number : ECANCELED));
    finish(replica, error.text);
    return true;
}

static void try_again_or_fail(struct replica *replica, const char *failure)
{
    if (++replica->attempts < MAX_ATTEMPTS)
        read_header(replica);
    else
        finish(replica, failure);
}

static void start_over(struct replica *replica)
{
    replica->loaded = false;
    try_again_or_fail(replica,
                      "has a directory that is damaged, or changes faster than it can be read");
}

static void on_batch(struct chain_reader *reader, struct span entries)
{
    struct replica *replica = CONTAINER_OF(reader, struct replica, reader);
    /* A few entries at a time, so that lookups never wait long. */
    for (struct span rest = entries; rest.len > 0;) {
        struct span some = {rest.at, entries_fitting(rest, 2 * KIB)};
        if (some.len == 0)
            some = rest;
        pthread_mutex_lock(&replica->lock);
        directory_apply_all(replica->directory, some);
        pthread_mutex_unlock(&replica->lock);
        rest = span_skip(rest, some.len);
    }
    entries_announce_notes(entries, replica->options.on_note, replica->options.context);
    if (replica->loaded)
        replica->sequence = reader->cursor.sequence;
}

static void announce_if_gone(void *context, enum note_kind kind, uint64_t id,
                             UNUSED struct span value)
{
    struct replica *replica = context;
    if (notes_get(&replica->directory->notes, kind, id).len == 0)
        replica->options.on_note(replica->options.context, kind, id, (struct span){0});
}

static void on_journal_end(struct chain_reader *reader)
{
    struct replica *replica = CONTAINER_OF(reader, struct replica, reader);
    if (ends_on_error(replica, reader->error))
        return;
    if (!chain_reached_limit(reader)) {
        start_over(replica);
        return;
    }
    entries_announce_notes(text_span(&replica->former_notes), announce_if_gone, replica);
    text_free(&replica->former_notes);
    replica->sequence = reader->cursor.sequence;
    /* A load leaves megabytes of freed read buffers between the directory's pages. */
    if (!replica->loaded)
        malloc_trim(0);
    replica->loaded = true;
    finish(replica, "");
}

static void read_journal(struct replica *replica, struct cursor from)
{
    replica->reader.on_end = on_journal_end;
    chain_read_journal(&replica->reader, &replica->directory->geometry, from,
                       replica->beacon.head.position);
}

static void on_checkpoint_end(struct chain_reader *reader)
{
    struct replica *replica = CONTAINER_OF(reader, struct replica, reader);
    if (ends_on_error(replica, reader->error))
        return;
    if (chain_reached_limit(reader))
        read_journal(replica, replica->beacon.checkpoint.journal);
    else
        start_over(replica);
}

/* Keeps each note that the observer has seen, once, however many loads are cut short. */
static void remember_notes(struct replica *replica)
{
    if (!replica->directory || !replica->options.on_note)
        return;
    struct text seen = {0};
    notes_encode_all(&replica->directory->notes, &seen);
    struct entry entry;
    for (struct span rest = text_span(&replica->former_notes); entry_decode(&rest, &entry);)
        if (notes_get(&replica->directory->notes, entry.note.kind, entry.note.id).len == 0)
            entry_encode(&entry, &seen);
    text_free(&replica->former_notes);
    replica->former_notes = seen;
}

static void load(struct replica *replica, const struct superblock *superblock)
{
    count(COUNTER_REPLICA_LOADS);
    remember_notes(replica);
    struct directory *old = replica->directory;
    struct directory *fresh = directory_new(superblock);
    replica->loaded = false;
    replica->sequence = 0;
    pthread_mutex_lock(&replica->lock);
    replica->directory = fresh;
    replica->loads++;
    pthread_mutex_unlock(&replica->lock);
    directory_free(old);

    replica->reader.seal = &fresh->seal;
    replica->reader.on_end = on_checkpoint_end;
    chain_read_checkpoint(&replica->reader, &fresh->geometry, &replica->beacon.checkpoint);
}

static bool can_catch_up(const struct replica *replica, const struct anchor *beacon)
{
    return replica->loaded && beacon->epoch == replica->beacon.epoch &&
           beacon->head.position <=
               replica->reader.cursor.position + replica->directory->geometry.journal_size;
}

static void on_header(struct task *task)
{
    struct replica *replica = CONTAINER_OF(task, struct replica, op.done);
    if (ends_on_error(replica, replica->op.error))
        return;
    struct superblock superblock;
    struct error error;
    if (!superblock_decode(replica->header, replica->options.wrapping_key, &superblock, &error)) {
        finish(replica, error.text);
        return;
    }
    struct anchor beacon;
    if (!anchor_decode(&superblock.seal, &superblock.geometry, PAGE_BEACON,
                       replica->header + PAGE_BEACON * HEADER_PAGE, &beacon)) {
        /* Most likely read while it was being written, which is no reason to reload. */
        try_again_or_fail(replica, "has published no directory");
        return;
    }
    bool catches_up = can_catch_up(replica, &beacon);
    replica->beacon = beacon;
    if (catches_up)
        read_journal(replica, replica->reader.cursor);
    else
        load(replica, &superblock);
}

static void on_beacon(struct task *task)
{
    struct replica *replica = CONTAINER_OF(task, struct replica, op.done);
    if (ends_on_error(replica, replica->op.error))
        return;
    const struct directory *directory = replica->directory;
    struct anchor beacon;
    if (anchor_decode(&directory->seal, &directory->geometry, PAGE_BEACON, replica->header,
                      &beacon) &&
        can_catch_up(replica, &beacon)) {
        replica->beacon = beacon;
        read_journal(replica, replica->reader.cursor);
    } else {
        read_header(replica);
    }
}

static void read_part(struct replica *replica, uint64_t offset, size_t length,
                      void (*done)(struct task *))
{
    replica->op = (struct block_op){
        .device = replica->options.device,
        .kind = IO_READ,
        .class = IO_DEMAND,
        .offset = offset,
        .length = length,
        .buffer = replica->header,
        .loop = replica->options.loop,
        .done.run = done,
    };
    if (!arbiter_submit(&replica->op))
        ends_on_error(replica, EAGAIN);
}

static void read_header(struct replica *replica)
{
    read_part(replica, 0, HEADER_SIZE, on_header);
}

void replica_refresh(struct replica *replica)
{
    if (replica->refreshing || replica->stopped) {
        replica->refresh_again = true;
        return;
    }
    replica->refreshing = true;
    replica->attempts = 0;
    if (replica->loaded)
        read_part(replica, PAGE_BEACON * HEADER_PAGE, SECTOR_SIZE, on_beacon);
    else
        read_header(replica);
}

void replica_offer(struct replica *replica, struct span batch)
{
    bool is_next = false;
    if (replica->loaded && batch.len >= FRAME_HEADER_SIZE && batch.len <= BATCH_MAX_SIZE) {
        struct chain_reader *reader = &replica->reader;
        char *frame = memcpy(must_alloc(batch.len), batch.at, batch.len);
        struct span entries;
        is_next =
            chain_open(reader->seal, reader->area, &reader->cursor, frame, batch.len, &entries);
        if (is_next)
            on_batch(reader, entries);
        free(frame);
    }
    if (!is_next)
        replica_refresh(replica);
}

struct replica *replica_new(const struct replica_options *options)
{
    struct replica *replica = must_zalloc(sizeof *replica);
    replica->options = *options;
    if (options->wrapping_key)
        replica->options.wrapping_key =
            memcpy(replica->wrapping_key, options->wrapping_key, SECRET_KEY_SIZE);
    pthread_mutex_init(&replica->lock, NULL);
    replica->reader.device = options->device;
    replica->reader.loop = options->loop;
    replica->reader.on_batch = on_batch;
    return replica;
}

void replica_stop(struct replica *replica)
{
    replica->stopped = replica->reader.stopped = true;
}

void replica_free(struct replica *replica)
{
    directory_free(replica->directory);
    text_free(&replica->former_notes);
    pthread_mutex_destroy(&replica->lock);
    free(replica);
}

bool replica_is_loaded(struct replica *replica)
{
    return replica->loaded;
}

uint64_t replica_sequence(struct replica *replica)
{
    return replica->sequence;
}

/* A place is written once in each generation of its segment. */
static uint64_t stamp_of(const struct replica *replica, uint64_t id)
{
    const struct directory *directory = replica->directory;
    struct record_source source = directory_source(directory, table_find(&directory->records, id));
    uint64_t place[] = {replica->loads, source.generation, source.listing.extent.offset};
    return span_hash((struct span){(const char *)place, sizeof place});
}

bool replica_holds(struct replica *replica, uint64_t id, struct record_facts *facts)
{
    pthread_mutex_lock(&replica->lock);
    bool holds = replica->directory && directory_holds(replica->directory, id, facts);
    if (holds && facts)
        facts->stamp = stamp_of(replica, id);
    pthread_mutex_unlock(&replica->lock);
    return holds;
}

static bool find_source(struct replica *replica, uint64_t id, struct record_source *source)
{
    pthread_mutex_lock(&replica->lock);
    uint32_t slot = replica->directory ? table_find(&replica->directory->records, id) : 0;
    if (slot)
        *source = directory_source(replica->directory, slot);
    pthread_mutex_unlock(&replica->lock);
    return slot != 0;
}

bool replica_read(struct replica *replica, struct record_read *read)
{
    struct record_source source;
    return find_source(replica, read->id, &source) &&
           record_fetch(replica->options.device, &source, read, NULL, NULL);
}

void replica_hasten(struct replica *replica, uint64_t id)
{
    struct record_source source;
    if (find_source(replica, id, &source))
        arbiter_hasten(replica->options.device, source.listing.extent.offset);
}

bool replica_get_note(struct replica *replica, enum note_kind kind, uint64_t id, struct text *value)
{
    pthread_mutex_lock(&replica->lock);
    bool found = replica->directory && directory_get_note(replica->directory, kind, id, value);
    pthread_mutex_unlock(&replica->lock);
    return found;
}

json_t *replica_status(struct replica *replica)
{
    pthread_mutex_lock(&replica->lock);
    const struct directory *directory = replica->directory;
    json_t *status = json_pack("{s:b, s:I, s:I, s:I, s:I, s:s?}", "loaded", (int)replica->loaded,
                               "sequence", (json_int_t)replica->sequence, "records",
                               (json_int_t)(directory ? directory->records.count : 0), "notes",
                               (json_int_t)(directory ? directory->notes.count : 0), "index_bytes",
                               (json_int_t)(directory ? table_memory(&directory->records) : 0),
                               "failure", *replica->failure.text ? replica->failure.text : NULL);
    pthread_mutex_unlock(&replica->lock);
    return status;
}
