/* Takes a body from upstream into a fill and, slice by slice, into the cache. Whatever a client can
 * have seen is in the cache first, so that its next request finds it. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/cache/fill.h"

struct ingest {
    struct fill *fill;
    struct extent extent; /* the end may be LENGTH_UNKNOWN */
    uint64_t offset;
    struct blob *slice; /* the one with the latest byte */
    uint64_t slice_end;
    struct blob *next_slice; /* offered as room, and still empty */
    char excess;

    struct cache *cache;
    struct object *object; /* NULL if nothing is stored */
    enum tier tier;
    enum keeping keeping;
    bool lost_slices; /* the cache refused one */
    bool owes_disk;   /* something should be stored later */
    bool finished;

    /* After a rewind: what was taken before comes again, and is compared. */
    uint64_t digest; /* of the whole slices taken */
    uint64_t repeat_offset;
    uint64_t repeat_digest;
    struct blob *repeat; /* NULL unless comparing */
};

void ingest_begin(struct ingest *ingest, struct fill *fill, struct extent extent);
void ingest_begin_object(struct ingest *ingest, struct fill *fill, struct extent extent,
                         struct cache *cache, struct object *object, enum tier tier,
                         enum keeping keeping);
/* Stores a new object's head at once if its slices can be had singly. Others wait for their end. */
void ingest_keep_head(struct ingest *ingest);
void ingest_free(struct ingest *ingest);

/* 0 while the readers are behind; the fill then wakes its writer. */
size_t ingest_room(struct ingest *ingest, char **room);
/* Both are false if the body is not the one expected. */
bool ingest_add(struct ingest *ingest, size_t size, bool last);
bool ingest_finish(struct ingest *ingest);
/* Prepares to take the body from its start again. False if the readers should fetch the rest. */
bool ingest_rewind(struct ingest *ingest);

bool ingest_is_between_stored_slices(const struct ingest *ingest);
/* Whether so little is left that it is worth storing for nobody in particular. */
bool ingest_is_nearly_stored(const struct ingest *ingest);

/* Returns whether the disk should be given it later. */
bool keep_unless_cancelled(struct cache *cache, struct fill *fill, struct object *object,
                           enum keeping keeping);
