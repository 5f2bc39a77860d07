/* A look at a store from outside. It never writes and takes no lock, so the store's writer may be
 * running. Every call blocks, and belongs to one thread. */
#pragma once

#include "blockstore/format/anchor.h"
#include "blockstore/index/directory.h"

struct inspector {
    const uint8_t *wrapping_key; /* NULL unless the store is sealed */
    /* `what` is a phrase such as "the checkpoint ...". It is valid during the call. */
    void (*on_damage)(void *context, const char *what);
    /* May be NULL. The record is valid during the call. */
    void (*on_record)(void *context, const struct record *record);
    void *context;
};

/* What a restart would recover. */
struct store_view {
    struct directory *directory; /* empty if it is damaged */
    struct anchor anchor;        /* `head` is where the journal really ends */
};

struct record_tally {
    uint64_t sound, damaged;
    uint64_t changed; /* removed, replaced or moved by the writer before they could be read */
};

/* Whether `path` is a sealed store. False also if it cannot be read. */
bool inspection_needs_key(const char *path);
/* Loads the directory, and reports damage to it and to the header. Reads no record. NULL for what
 * is no store, or cannot be read. Borrows both arguments until inspection_close. */
struct inspection *inspection_open(const char *path, const struct inspector *inspector,
                                   struct error *error);
void inspection_close(struct inspection *inspection);

const struct store_view *inspection_view(const struct inspection *inspection);
/* Reads and proves every listed record, in the order in which they lie. */
bool inspection_read_records(struct inspection *inspection, struct record_tally *tally,
                             struct error *error);
