/* The inside of a store. Callers change the directory and queue their work under `lock`. The writer
 * thread does all the writing, as five activities that each have one operation in flight: the
 * appender, the journal, the syncer, the checkpointer and the cleaner. */
#pragma once

#include "blockstore/format/anchor.h"
#include "blockstore/index/directory.h"
#include "blockstore/replacement/replacement.h"
#include "blockstore/writer/store.h"

#include <pthread.h>

#define QUEUE_MAX_BYTES (16 * MIB)
#define QUEUE_MAX_PUTS 16384
#define APPEND_MAX_SIZE (2 * MIB)
/* Past this much unwritten journal, only removals are accepted. The index bounds those. */
#define LOG_MAX_BYTES (8 * MIB)
#define NO_SEGMENT UINT32_MAX

/* An operation of the writer's. `then` runs on its thread, without the lock. */
struct writer_op {
    struct block_op op;
    struct store *store;
    void (*then)(struct store *store, int error);
    bool busy;
};

/* Under the lock: puts that are not on the device yet, in order of arrival. */
struct put_queue {
    struct queued_put {
        struct record record;
        uint32_t size;
        bool cancelled, hit;
    } * ring;
    uint64_t accepted, retired; /* counts since opening: the ring holds the puts between them */
    size_t bytes;
    struct table by_id; /* a listing's sector is the put's place in the ring */
};

/* Under the lock. */
struct segments {
    struct segment {
        uint32_t live_bytes;
        uint32_t pins;    /* heads and writes that keep the cleaner away */
        uint32_t opening; /* the value of `openings` when it was last opened */
        bool in_use;      /* neither free nor being reclaimed */
    } * all;
    uint32_t *free;
    uint32_t free_count;
    uint32_t free_target;
    uint32_t openings;
};

/* Full slices are kept apart from other records where segments are small. They then fill theirs
 * exactly, and an object's slices free whole segments when they go. */
enum lane {
    LANE_MIXED,
    LANE_SLICES,
    LANES,
};

/* Where a lane's next record goes. New and moved records have their own, as they age differently.
 */
struct head {
    uint32_t segment;
    uint64_t offset, end;
};

/* Runs `done` on `loop` after a sync that covers the puts and journal entries that it names. */
struct barrier {
    STAILQ_ENTRY(barrier) link;
    uint64_t puts;
    uint64_t log_bytes;
    bool log_bytes_known; /* not until the puts have made their entries */
    struct loop *loop;
    struct task *done;
};
STAILQ_HEAD(barriers, barrier);

struct appender {
    struct writer_op io;
    struct head heads[LANES];
    struct head *head; /* the one last written to */
    char *buffer;
    uint64_t end; /* the puts before this one are in the buffer */
};

struct journal {
    struct writer_op io;
    struct text log;    /* under the lock: entries that await a batch, from `log_start` on */
    size_t log_start;   /* under the lock */
    uint64_t log_added; /* under the lock: bytes since opening */
    uint64_t log_taken, log_written;
    uint64_t published_durable; /* the durable position in the last beacon written */
    struct cursor next_head;
    size_t batch_size;
    char batch[BATCH_MAX_SIZE];
    char beacon[SECTOR_SIZE];
    journal_observer *observer;
    void *observer_context;
    note_observer *note_observer;
    void *note_context;
};

struct syncer {
    struct writer_op io;
    struct barriers waiting; /* under the lock */
    struct barriers covered; /* by the sync in flight */
    uint64_t covered_position;
    struct event *timer;
    bool overdue;
};

struct checkpointer {
    struct writer_op io;
    bool active;
    struct checkpoint_mark mark;
    struct cursor cursor;
    uint32_t next_segment, next_slot, slot_limit;
    struct text entries; /* scanned, and not yet in a batch */
    char *buffer;
    struct task synced;
};

struct cleaner {
    struct writer_op io;
    struct head heads[LANES];
    struct head *head;       /* the one last written to */
    struct reclaim *current; /* the one that is using `io` and `buffer` */
    char *buffer;
    uint32_t reclaiming; /* segments on their way to being free */
    uint32_t next_candidate;
    int64_t credit; /* bytes that may still be written for the sake of cleaning */
};

struct store {
    char *name;
    int fd; /* -1 over a supplied device */
    struct device *device;
    struct loop *loop;
    int64_t sync_interval_ms;
    struct replacement_settings replacement_settings;

    pthread_mutex_t lock;
    struct directory *directory; /* its geometry and seal never change, and need no lock */
    struct replacement replacement;
    struct put_queue queue;
    struct segments segments;
    struct error failure; /* empty while puts are accepted */
    atomic_bool broken;   /* set by the writer: the journal cannot be written, so nothing more is */
    bool wake_posted, wake_is_urgent, awake_soon;
    atomic_uint_least64_t admitted_bytes, written_bytes;
    atomic_uint_least64_t published_sequence;

    pthread_mutex_t hits_lock;
    struct text hits; /* ids, as uint64_t */

    /* The rest is the writer's, unless marked. */
    struct task wake;
    struct event *linger_timer, *retry_timer;
    struct nonce nonce;
    struct anchor anchor; /* the durable checkpoint, and the journal as written */
    struct appender appender;
    struct journal journal;
    struct syncer syncer;
    struct checkpointer checkpointer;
    struct cleaner cleaner;
    struct task *on_idle; /* set while closing: no new upkeep starts */
};

/* Unless it says otherwise, a function below is called with the lock held. Each `_step` runs on
 * the writer without the lock, and starts its activity's next operation if one is due. */

/* index.c: every change to the directory, with its accounting and its journal entry. */
void index_open(struct store *store);
void index_close(struct store *store);
void index_change(struct store *store, const struct entry *entry);
void index_admit(struct store *store, const struct listing *listing, const struct queued_put *put);
void index_move(struct store *store, uint32_t slot, uint64_t offset);
bool index_remove(struct store *store, uint32_t slot); /* whether the record had proved itself */
void index_evict(struct store *store);
uint32_t index_find_at(struct store *store, uint64_t id, uint64_t offset);
bool index_set_note(struct store *store, enum note_kind kind, uint64_t id, struct span value);

/* segments.c */
void segments_open(struct store *store);
void segments_close(struct store *store);
struct segment *segment_at(struct store *store, uint64_t offset);
enum lane lane_for(const struct store *store, size_t record_size);
/* Gives the head `size` bytes of room, in a new segment if more than `spare` of them are free. */
bool head_make_room(struct store *store, struct head *head, size_t size, uint32_t spare);
void head_close(struct store *store, struct head *head);

/* appender.c */
struct queued_put *queue_find(struct store *store, uint64_t id);
bool queue_add(struct store *store, const struct record *record, bool hit);
void queue_cancel(struct store *store, struct queued_put *put);
void appender_step(struct store *store);

/* journal.c */
void journal_add(struct store *store, const struct entry *entry);
size_t journal_backlog(const struct store *store);
void journal_step(struct store *store);

/* syncer.c */
void syncer_add(struct store *store, struct barrier barrier);
/* Without the lock: runs `done` on the writer once all completed writes are durable, and with
 * `with_log` also the journal entries made so far; or once the store is broken. */
void syncer_then(struct store *store, bool with_log, struct task *done);
void syncer_note_write(struct store *store); /* on the writer; needs no lock */
void syncer_on_timer(evutil_socket_t fd, short what, void *context);
void syncer_step(struct store *store);

/* checkpointer.c, cleaner.c */
void checkpointer_step(struct store *store);
void cleaner_earn(struct store *store, int64_t bytes);
void cleaner_step(struct store *store);

/* thread.c. Only writer_wake is called with the lock. */
void writer_open(struct store *store);
void writer_close(struct store *store);
void writer_wake(struct store *store, bool urgent);
void writer_advance(struct store *store);
void writer_submit(struct store *store, struct writer_op *io, enum io_kind kind,
                   struct disk_extent extent, char *buffer,
                   void (*then)(struct store *store, int error));
/* Refuses puts. After ENOSPC they are tried again later. */
void writer_refuse_puts(struct store *store, int error);
void writer_break(struct store *store, const char *action, int error);

/* recovery.c: without the lock, on the opening thread. Creates the store on a blank device. */
bool store_recover(struct store *store, const struct store_options *options, uint64_t device_size,
                   struct error *error);

static inline const struct geometry *store_geometry(const struct store *store)
{
    return &store->directory->geometry;
}
