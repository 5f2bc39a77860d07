/* Yields a response's body in order, from wherever each part is: the object itself, a fill, memory,
 * a store, or a fetch for the slices that nobody has. */
#pragma once

#include "proxy/cache/fill.h"
#include "proxy/cache/slice_load.h"
#include "proxy/worker.h"

/* The request sets the first group of fields, and may attach `fill`. The rest start as zero. */
struct body_reader {
    struct worker *worker;
    const struct selector *selector;
    void (*on_news)(void *context);
    void *context;
    struct object *object; /* borrowed; NULL if the body is only in `fill` or `whole` */
    struct bytes whole;    /* the body, if it is all in one place that outlives the reader */
    uint64_t offset;
    uint64_t end; /* may be LENGTH_UNKNOWN */
    struct fill_reader fill;

    struct wakeup *wakeup;
    struct slice_claim claim;
    uint64_t next_ahead; /* the first slice that has not been asked for */
    unsigned slices_read;
    bool fill_has_served;
    bool avoid_siblings;
    unsigned fruitless_fetches;
};

/* Made on first use, so that a memory hit allocates nothing. */
struct wakeup *body_wakeup(struct body_reader *reader);
/* Lets go of the fill and the slices, so that the request can start over. */
void body_reset(struct body_reader *reader);
void body_free(struct body_reader *reader);

/* Starts the first reads, for a response whose turn has not come. */
void body_prepare(struct body_reader *reader);

enum body_prospect {
    BODY_ASSURED,
    BODY_PENDING,
    BODY_LOST,        /* some of it is nowhere, or the object has changed */
    BODY_UNREACHABLE, /* the outcome of `fill` says why */
};

/* Before the head goes out: whether every byte can be had, fetching the first gap to be sure.
 * Sets `farthest` to the most distant record source that is needed, if any is. */
enum body_prospect body_secure(struct body_reader *reader, struct source **farthest);
bool body_is_stored(struct body_reader *reader, struct extent extent);

enum body_result {
    BODY_DATA,
    BODY_WAIT,
    BODY_END,
    BODY_BROKEN,
};

enum body_result body_next(struct body_reader *reader, struct bytes *data);
