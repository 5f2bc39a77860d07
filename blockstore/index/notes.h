/* A directory's notes, in the order in which they were last set. The caller locks. */
#pragma once

#include "blockstore/format/entry.h"

#include <sys/queue.h>

#define NOTE_KINDS 3

struct note;

struct notes {
    struct note_list {
        TAILQ_HEAD(, note) by_age;
        size_t cost;
        struct note *scan; /* the next one that notes_scan gives */
    } kinds[NOTE_KINDS];
    struct note **buckets;
    size_t bucket_count;
    size_t space;
    size_t count;
    uint64_t next_serial;
    uint64_t scan_serial; /* a scan leaves out notes that were set after it began */
};

void notes_init(struct notes *notes, size_t space);
void notes_free(struct notes *notes);

bool note_kind_is_known(enum note_kind kind);
/* Empty if there is none. Valid until the next change. */
struct span notes_get(const struct notes *notes, enum note_kind kind, uint64_t id);
/* An empty value removes the note. Whether it fits is the caller's concern. */
void notes_set(struct notes *notes, enum note_kind kind, uint64_t id, struct span value);
/* The share of the space that its kind would take, in percent and rounded up, if the note were
 * set to a value of `size` bytes. */
size_t notes_fullness(const struct notes *notes, enum note_kind kind, uint64_t id, size_t size);
uint64_t notes_oldest(const struct notes *notes, enum note_kind kind); /* there must be one */
void notes_encode_all(const struct notes *notes, struct text *entries);

/* One scan at a time, between whose steps the notes may change. */
void notes_begin_scan(struct notes *notes);
bool notes_scan(struct notes *notes, struct entry *entry);
