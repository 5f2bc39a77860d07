/* What a store holds, as its users see it. */
#pragma once

#include "base/blob.h"
#include "base/loop.h"
#include "blockstore/device.h"

#define RECORD_MAX_KEY (20 * KIB)
#define RECORD_MAX_META (100 * KIB)
#define RECORD_MAX_BODY (256 * KIB)
#define RECORD_PARTITIONS 4

struct record {
    uint64_t id;      /* a well-mixed hash of the key; neighbouring ids may be related */
    struct bytes key; /* in full: the reader compares it, since ids can collide */
    struct bytes meta;
    struct bytes body;
    uint32_t expires_s; /* on the writer's steady clock; the store only carries it */
    uint8_t partition;
    uint16_t pieces; /* of a slice: how many its object has. A hint for replacement, not stored */
};

void record_release(struct record *record);

/* What a directory knows of a record without reading it. */
struct record_facts {
    uint32_t size; /* on disk */
    uint32_t expires_s;
    uint64_t stamp; /* from a replica: it changes when the record is replaced or moved */
};

/* The caller fills the first five fields and keeps the struct until `done` has run. */
struct record_read {
    uint64_t id;
    enum io_class class;
    struct io_share share;
    struct loop *loop; /* where the record is checked and `done` runs, never inside the call */
    void (*done)(struct record_read *read);
    bool found;           /* false for whatever could not be read or did not prove itself */
    struct record record; /* if found: the caller's to release; the parts may share one blob */
};

/* Small facts that travel in the directory itself, so that a replica has them without a read.
 * A note is named by its kind and an id; the store does not look inside. */
enum note_kind {
    NOTE_COMPANIONS = 1, /* a hint: the oldest give way when the space for notes is full */
    NOTE_INVALIDATION,   /* kept until removed: refused when its share of the space is full */
    NOTE_LAYOUT,         /* a hint too: where the rest of a record's object is */
};
#define NOTE_MAX_SIZE (17 * KIB)

/* Runs on the directory's own thread as each note is loaded, set, or removed (empty `value`). */
typedef void note_observer(void *context, enum note_kind kind, uint64_t id, struct span value);
