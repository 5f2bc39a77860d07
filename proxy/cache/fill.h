/* Where a fetch and the requests that wait on it meet. The fetch publishes an outcome and then
 * writes the body, slice by slice; readers on any worker take it as it arrives. Only the last few
 * slices stay here: a reader that lags further finds them in the cache.
 *
 * Offsets count from the start of the object, also when only a range is fetched. */
#pragma once

#include "proxy/cache/outcome.h"
#include "proxy/wakeup.h"

#include <pthread.h>
#include <sys/queue.h>

#define FILL_WINDOW_SLICES 16
/* A reader that is further ahead of a fill is served sooner by a fetch of its own. */
#define FILL_NEAR (FILL_WINDOW_SLICES * SLICE_SIZE)

/* A zeroed one is unattached. Its wakeup is sent when there is news for it. */
struct fill_reader {
    struct fill *fill;
    /* Under the fill's lock. */
    LIST_ENTRY(fill_reader) link;
    struct wakeup *wakeup;
    uint64_t position;
    bool waiting;
    bool committed; /* its client has the head, so it can no longer start over */
};

enum fill_state {
    FILL_AWAITING_OUTCOME,
    FILL_STREAMING,
    FILL_COMPLETE,
    FILL_BROKEN,
};

struct fill {
    atomic_uint references;
    atomic_bool routed;      /* the fetch has gone to the URL's owner */
    atomic_bool cancelled;   /* the URL was invalidated, so nothing of this may be stored */
    atomic_bool unshareable; /* known before the outcome: only the first reader should stay */
    struct outcome outcome;
    struct text interim; /* 1xx heads for the first reader, which shares the fetch's loop */

    /* Under the fill table's lock. */
    struct {
        LIST_ENTRY(fill) link;
        struct fill_bucket *bucket; /* NULL if not listed */
        uint64_t id;
        bool joinable;
    } listing;

    pthread_mutex_t lock; /* for the rest */
    enum fill_state state;
    LIST_HEAD(, fill_reader) readers;
    struct wakeup *writer;
    bool writer_paused;
    bool has_version;
    struct version version;
    struct extent available; /* what is in the window or still to come; the end may be unknown */
    uint64_t written;        /* an offset */
    struct blob *window[FILL_WINDOW_SLICES];
};

/* The writer's side. `writer` is sent when a pause may be over, or the last reader has left. */
struct fill *fill_new(struct wakeup *writer);
/* Says which bytes of which version are to come; `version` is NULL for a relay. */
void fill_expect(struct fill *fill, const struct version *version, struct extent extent);
void fill_publish(struct fill *fill);
void fill_wake_readers(struct fill *fill);
/* Whether to start another slice: the fastest reader is near, and no committed one is more than
 * `max_lag` behind. */
bool fill_wants_more(struct fill *fill, uint64_t max_lag);
bool fill_has_readers(struct fill *fill);
/* Takes a reference to the blob that the next bytes go in, laid out as their slice. */
void fill_add_slice(struct fill *fill, struct blob *slice);
void fill_advance(struct fill *fill, uint64_t written);
/* The writer's last call. It gives up its reference. */
void fill_close(struct fill *fill, bool complete);

/* The readers' side. */
void fill_attach(struct fill *fill, struct fill_reader *reader, struct wakeup *wakeup,
                 uint64_t position);
void fill_detach(struct fill_reader *reader); /* accepts an unattached one */
/* NULL until it is published. Valid while the reader is attached. */
struct outcome *fill_outcome(struct fill_reader *reader);
bool fill_is_far_from(struct fill *fill, uint64_t offset);
/* Moves the reader, and returns the part of the body that it can get here. */
struct extent fill_seek(struct fill_reader *reader, uint64_t position, bool commit);

enum fill_result {
    FILL_DATA,
    FILL_WAIT,
    FILL_BEHIND, /* the offset is before the window */
    FILL_PAST,   /* the offset is at or after the end */
    FILL_FAILED,
};

enum fill_result fill_read(struct fill_reader *reader, uint64_t offset, struct bytes *data);
