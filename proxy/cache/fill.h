/* Where a fetch and the requests that wait on it meet. The fetch publishes an outcome and then
 * writes the body, buffer by buffer; readers on any worker take it as it arrives. The fastest
 * reader sets the pace. Only the last few buffers stay here, so one that lags further has to find
 * its bytes in the cache, or fetch them for itself.
 *
 * Offsets count from the start of the object, also when only a range is fetched. */
#pragma once

#include "proxy/budget/account.h"
#include "proxy/cache/outcome.h"
#include "proxy/core/wakeup.h"

#include <pthread.h>
#include <sys/queue.h>

#define FILL_WINDOW 16
/* A reader that is further ahead of a fill is served sooner by a fetch of its own. */
#define FILL_NEAR (FILL_WINDOW * SLICE_SIZE)

/* A zeroed one is unattached. Its wakeup is sent when there is news for it. */
struct fill_reader {
    struct fill *fill;
    bool is_starter; /* the fetch is for this reader's own request */
    /* Under the fill's lock. */
    bool waiting;
    LIST_ENTRY(fill_reader) link;
    struct wakeup *wakeup;
    uint64_t position; /* of the first byte that its client has not been sent */
};

enum fill_state {
    FILL_AWAITING_OUTCOME,
    FILL_STREAMING,
    FILL_COMPLETE,
    FILL_BROKEN,
};

/* It ends where the next one starts, or at `written`. */
struct fill_buffer {
    struct blob *blob;
    uint64_t start;
};

struct fill {
    atomic_uint references;
    atomic_bool routed;      /* the fetch's latest request went to the URL's owner */
    atomic_bool cancelled;   /* the URL was invalidated, so its head may not be stored */
    atomic_bool unshareable; /* known before the outcome: only the first reader should stay */
    atomic_bool hung;        /* no head has come for long: the others may try a newer fetch */
    _Atomic int64_t silent_since_ms; /* 0 unless the fetch waits for upstream */
    struct account *account;         /* which the buffers are charged to */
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
    struct fill_buffer window[FILL_WINDOW]; /* oldest first */
    size_t buffer_count;
    bool keeps_latest; /* the newest buffer stays, even if every reader has passed it */
};

/* The writer's side. `writer` is sent when a pause may be over, or the last reader has left. */
struct fill *fill_new(struct wakeup *writer, struct account *account);
/* Says which bytes of which version are to come; `version` is NULL unless they are slices. */
void fill_expect(struct fill *fill, const struct version *version, struct extent extent);
void fill_publish(struct fill *fill);
void fill_wake_readers(struct fill *fill);
/* Whether to start another buffer, because the fastest reader is near. In a crowd that reader must
 * have sent everything, and nothing is kept for the others. */
bool fill_wants_more(struct fill *fill, bool is_crowded);
bool fill_has_readers(struct fill *fill);
bool fill_has_joiners(struct fill *fill); /* readers other than the one that started the fetch */
/* Holds the blob that the next bytes go in. Its capacity has been charged, and the fill refunds it.
 */
void fill_add_buffer(struct fill *fill, struct blob *blob);
void fill_advance(struct fill *fill, uint64_t written);
/* Nothing more goes in the latest buffer, which may be freed once it has been sent. */
void fill_end_buffer(struct fill *fill);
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
struct extent fill_seek(struct fill_reader *reader, uint64_t position);

enum fill_result {
    FILL_DATA,
    FILL_WAIT,
    FILL_BEHIND, /* the offset is before the window */
    FILL_PAST,   /* the offset is at or after the end */
    FILL_FAILED,
};

/* It does not move the reader, which may have to read the same bytes again. */
enum fill_result fill_read(struct fill_reader *reader, uint64_t offset, struct bytes *data);
