/* A reader's copy of another node's directory, kept current from its checkpoint and journal.
 * Lookups and reads work from any thread, also while it loads; the rest belongs to `loop`.
 * Until it is loaded, it may list a record whose removal it has not reached yet. */
#pragma once

#include "base/text.h"
#include "blockstore/io/arbiter.h"
#include "blockstore/record.h"

#include <jansson.h>

struct replica_options {
    struct device *device;
    struct loop *loop;
    const uint8_t *wrapping_key; /* for a sealed store, else NULL; copied */
    note_observer *on_note;      /* may be NULL */
    void *context;
};

/* Empty until the first replica_refresh. */
struct replica *replica_new(const struct replica_options *options);
/* On `loop`, before arbiter_close: a refresh that is under way starts no further read. */
void replica_stop(struct replica *replica);
/* On `loop`, after arbiter_close of the device and the tasks that this posted. */
void replica_free(struct replica *replica);

/* Catches up from the device, starting over if the store was replaced, has restarted or has moved
 * past the journal's end. With nothing new this costs one small read. A failure is logged once;
 * the next call tries again. */
void replica_refresh(struct replica *replica);
/* Applies a batch that came by another road, with no read if it is the next one. After a gap it
 * refreshes. The batch is checked like one from the device. */
void replica_offer(struct replica *replica, struct span batch);

bool replica_is_loaded(struct replica *replica);
uint64_t replica_sequence(struct replica *replica); /* of the last batch applied */

bool replica_holds(struct replica *replica, uint64_t id, struct record_facts *facts);
/* One read of the device. False, with no callback, if the record is absent or the queue is full. */
bool replica_read(struct replica *replica, struct record_read *read);
/* A client now waits for this record, which was being read ahead. */
void replica_hasten(struct replica *replica, uint64_t id);
bool replica_get_note(struct replica *replica, enum note_kind kind, uint64_t id,
                      struct text *value);

json_t *replica_status(struct replica *replica);
