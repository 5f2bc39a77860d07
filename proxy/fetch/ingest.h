/* Takes a body from upstream into a fill and, slice by slice, into the cache. The body may come in
 * several responses, which may overlap. Whatever a client can have seen is in the cache first, so
 * that its next request finds it. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/cache/fill.h"
#include "proxy/cache/prefix_digest.h"
#include "proxy/http/byteranges.h"

/* A zeroed one has not begun. */
struct ingest {
    struct fill *fill;
    struct extent extent; /* what the fill is to get; the end may be LENGTH_UNKNOWN */
    uint64_t offset;      /* of the next byte that it lacks */
    bool finished;

    /* The response that is arriving. */
    struct extent unread; /* the end may be LENGTH_UNKNOWN */
    bool is_delimited;    /* it is known to end there, by its Content-Length or by having ended */
    bool checks_length;
    char *room;                     /* where its next bytes go */
    struct prefix_digest *taken;    /* NULL unless the body may have to be compared */
    struct prefix_digest *repeated; /* NULL unless it is being compared */
    struct boundary_swap *swap;     /* NULL unless it continues a multipart body */

    struct blob *buffer; /* NULL between buffers */
    uint64_t buffer_start;
    int64_t buffer_ms;      /* when it was taken */
    int64_t slice_began_ms; /* when the first one for its slice was; or 0 */
    size_t piece_size;      /* of the next buffer that is not for a whole slice */
    unsigned disk_waits;    /* how often the next buffer has waited for a busy disk */

    struct cache *cache;
    struct object *object; /* NULL if nothing is stored */
    enum keeping keeping;
    struct bytes first_slice; /* only while it may be all of the body */
    bool is_unproven;         /* what comes from now on is not stored */
    bool lost_slices;         /* the cache refused one */
    bool owes_disk;           /* something should be stored later */
};

/* Before ingest_begin, for a body that is to be stored. The caller sets `keeping`. */
void ingest_store_in(struct ingest *ingest, struct cache *cache, struct object *object);
/* It may begin again until it has taken a byte. */
void ingest_begin(struct ingest *ingest, struct fill *fill, struct extent extent);
/* Stores a new object's head at once if its slices can be had singly. Others wait for their end. */
void ingest_keep_head(struct ingest *ingest);
void ingest_free(struct ingest *ingest);

/* A response follows that carries these bytes of `total`, and starts no later than `offset`. */
void ingest_receive(struct ingest *ingest, struct extent carried, uint64_t total,
                    bool has_content_length);
/* Its bytes before `offset` have to equal those that were taken. With `checks_length`, it also has
 * to end where it was assumed to, even if that is beyond the fill's extent. */
void ingest_compare_prefix(struct ingest *ingest, bool checks_length);
/* It is a multipart body, which has to get the first one's boundary. */
void ingest_swap_boundary(struct ingest *ingest, struct span from, struct span to);

bool ingest_needs_buffer(const struct ingest *ingest);
/* A whole slice if one is to be stored, and otherwise at most `largest_piece`. */
size_t ingest_buffer_size(const struct ingest *ingest, size_t largest_piece);
/* The caller has charged it. It may be smaller than that size, and its slice is then not stored. */
void ingest_add_buffer(struct ingest *ingest, size_t size);
/* Gives up a buffer that fills too slowly to be worth its room, with the same effect. */
bool ingest_yield_slow_buffer(struct ingest *ingest, int64_t now_ms);
/* Bytes that the fill does not need go to `scratch`. */
size_t ingest_room(struct ingest *ingest, char *scratch, size_t scratch_size, char **room);

enum ingest_result {
    INGEST_GOES_ON,
    INGEST_SATISFIED, /* the rest of the response is not worth reading */
    INGEST_EXCESS,    /* the body is longer than its head said */
    INGEST_DIFFERS,   /* from what was taken before */
};

/* `last` says that the response has ended. */
enum ingest_result ingest_add(struct ingest *ingest, size_t size, bool last);

/* It has all that it needs, and keeps the last byte back until the response ends where it should.
 */
bool ingest_is_unconfirmed(const struct ingest *ingest);
/* Whether so little is left that it is worth storing for nobody in particular. */
bool ingest_is_nearly_stored(const struct ingest *ingest, bool is_crowded);

/* Returns whether the disk should be given it later. */
bool keep_unless_cancelled(struct cache *cache, struct fill *fill, struct object *object,
                           enum keeping keeping);
