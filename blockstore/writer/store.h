/* A store on a file or a block device, as its one writer sees it. docs/internals/store-format.md
 * has the layout. Any thread may call these, and only opening and closing wait for the disk. */
#pragma once

#include "base/config/config.h"
#include "base/secret.h"
#include "base/text.h"
#include "blockstore/io/arbiter.h"
#include "blockstore/record.h"

#include <jansson.h>

struct store_options {
    const char *path;
    const struct config *config;
    unsigned disk_count;         /* how many stores share the configured disk workers */
    const uint8_t *wrapping_key; /* SECRET_KEY_SIZE bytes to seal the store; NULL for checksums */
};

/* Creates the store in a missing, empty or zeroed file, and otherwise opens it. Refuses a foreign
 * file, an unknown version, and a store that another process has open. */
struct store *store_open(struct arbiter *arbiter, const struct store_options *options,
                         struct error *error);
/* The same on any device of `size` bytes, which it attaches and closes. `path` only names it. */
struct store *store_open_device(struct arbiter *arbiter, struct device *device, uint64_t size,
                                const struct store_options *options, struct error *error);
/* Writes and syncs all that was accepted. Every read must have finished. */
void store_close(struct store *store);
/* Makes a sealed store that is not open take `key` in place of `previous_key`. After a crash it
 * opens with one of the two, and the call can be repeated. */
bool store_rekey(const char *path, const uint8_t *previous_key, const uint8_t *key,
                 struct error *error);

bool store_holds(struct store *store, uint64_t id, struct record_facts *facts);
/* False, with no callback, if the record is absent or the queue is full. Counts as a hit. */
bool store_read(struct store *store, struct record_read *read);
/* Takes its own references. From here on, store_holds and store_read see this record and no older
 * one with its id. False if it cannot be taken now; the older one is then removed. */
bool store_put(struct store *store, const struct record *record);
/* Removes the ids from `first_id` on, with effect before it returns. Never refused. */
void store_remove(struct store *store, uint64_t first_id, unsigned id_count);
/* Removes every record of a store that has just been opened. False if it had none. */
bool store_clear(struct store *store);
void store_set_expiry(struct store *store, uint64_t id, uint32_t expires_s);
/* Tells replacement about uses that it could not see. Takes no lock that a reader needs. */
void store_note_hits(struct store *store, const uint64_t *ids, size_t id_count);
/* True while over half of the write queue is taken, and the disk has not failed. */
bool store_is_backlogged(struct store *store);
/* How many full-sized writes the queued puts amount to, beyond the one in flight. */
unsigned store_writes_waiting(struct store *store);
/* Runs `done` on `loop` once all earlier changes are durable, or the disk has failed. */
void store_sync(struct store *store, struct loop *loop, struct task *done);

bool store_has_failed(struct store *store); /* it refuses puts, for now or for good */
/* Whether removals and notes still reach the disk, as they do when it is merely full. */
bool store_is_journaling(struct store *store);
enum store_health {
    STORE_SOUND,
    STORE_FAILING, /* it cannot write records, or has often failed to read them */
    STORE_BROKEN,  /* nor can it write removals down */
};
enum store_health store_health(struct store *store, struct error *cause);
const char *store_path(struct store *store);
uint64_t store_identity(struct store *store); /* a digest of the store id */
uint64_t store_size(struct store *store);

bool store_set_note(struct store *store, enum note_kind kind, uint64_t id, struct span value);
/* First replays the notes that exist. */
void store_observe_notes(struct store *store, note_observer *observer, void *context);

/* Runs on the store's thread after a journal batch and its records can be read from the device.
 * `batch` is what replica_offer takes, and is valid during the call. */
typedef void journal_observer(void *context, uint64_t sequence, struct span batch);
void store_observe_journal(struct store *store, journal_observer *observer, void *context);
uint64_t store_journal_sequence(struct store *store); /* of the last such batch */

json_t *store_status(struct store *store);
