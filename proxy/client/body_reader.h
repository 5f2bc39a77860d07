/* Yields a response's body in order, from wherever each part is: the object itself, a fill, memory,
 * a store, or a fetch for what nobody has. */
#pragma once

#include "proxy/cache/fill.h"
#include "proxy/cache/prefix_digest.h"
#include "proxy/cache/slice_load.h"
#include "proxy/client/client.h"

/* The request sets the first group of fields, and may attach `fill`. The rest start as zero. */
struct body_reader {
    struct client *client;
    const struct selector *selector;
    void (*on_wakeup)(void *context);
    void *context;
    struct object *object; /* borrowed; NULL if the body is only in `fill` or `whole` */
    struct bytes whole;    /* the body, if it is all in one place that outlives the reader */
    uint64_t offset;
    uint64_t end; /* may be LENGTH_UNKNOWN */
    struct fill_reader fill;

    struct fill_reader second_fill; /* for a later gap, opened before the head went out */
    struct wakeup *wakeup;
    struct waiter waiter;
    struct slice_claim claim;   /* charged as one slice */
    struct prefix_digest *sent; /* NULL unless it may take that to fetch the rest */
    uint64_t next_ahead;        /* the first slice that has not been asked for */
    unsigned slices_read;
    uint8_t fruitless_fetches;
    bool is_unreadable; /* the slice at `offset`, though a store lists it */
    bool has_sent_head;
    bool has_left_version; /* for a body that starts alike, so the stored slices are not its own */
};

/* Made on first use, so that a memory hit allocates nothing. */
struct wakeup *body_wakeup(struct body_reader *reader);
/* Lets go of the fill and the slices, so that the request can start over. */
void body_reset(struct body_reader *reader);
void body_free(struct body_reader *reader);

/* Starts the first reads, for a response whose turn has not come. */
void body_prepare(struct body_reader *reader);
/* The head is about to go out. Unless `part_count` is 0, body_note_sent will be told of `parts`. */
void body_commit(struct body_reader *reader, const struct extent *parts, size_t part_count);

enum body_result {
    BODY_DATA,
    BODY_WAIT,
    BODY_END,
    BODY_BROKEN,
};

/* Yields at most `most` bytes. */
enum body_result body_next(struct body_reader *reader, size_t most, struct bytes *data);
/* All that was yielded has been sent, so the fills may let go of it. */
void body_settle(struct body_reader *reader);
/* Takes back the last bytes that were yielded since body_settle, to yield them again later. */
void body_unread(struct body_reader *reader, size_t size);
/* Lets go of everything, upstream connections included, if it can be had again. */
bool body_suspend(struct body_reader *reader);
bool body_holds_anything(const struct body_reader *reader);

static inline void body_note_sent(struct body_reader *reader, struct span data)
{
    if (!reader->sent)
        return;
    prefix_digest_add(reader->sent, data);
    prefix_digest_skip_hole(reader->sent);
}

static inline bool body_has_slices(const struct body_reader *reader)
{
    return reader->object && object_is_sliced(reader->object) && !reader->object->is_relayed &&
           !reader->has_left_version;
}

static inline struct cache *body_cache(const struct body_reader *reader)
{
    return reader->client->worker->shared.cache;
}

static inline enum tier body_farthest_tier(const struct body_reader *reader)
{
    return reader->selector->ask->directives.only_if_cached ? TIER_DISK : TIER_ISCSI;
}
