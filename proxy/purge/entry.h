/* One fact about purging, as a store's note holds it. See docs/internals/store-format.md.
 *
 * A node numbers the purges that it applies, and stamps each object with the latest number at the
 * time when its fetch began. A purge thus covers the objects under its key with a lower stamp,
 * whatever any clock says, and wherever they are when it comes. */
#pragma once

#include "base/text.h"

#define PURGE_MAX_KEY (16 * KIB)

enum purge_kind {
    PURGE_URL = 1,
    PURGE_PREFIX,
    PURGE_RECHECK,        /* by prefix; what it covers may be used once it is revalidated */
    PURGE_RECHECK_LEASED, /* the same, for leased objects only */
    PURGE_HORIZON,        /* the epoch `origin_number` has forgotten those up to `number` */
    PURGE_CURSOR,         /* those of the epoch `origin` are applied up to `number` */
};

struct purge {
    enum purge_kind kind;
    uint64_t number;
    uint64_t origin; /* the parent that it came from; 0 for this node */
    uint64_t origin_number;
    struct span key;
};

/* The same for a later purge of the same thing, which replaces this one. */
uint64_t purge_id(const struct purge *purge);
void purge_encode(const struct purge *purge, struct text *out);
bool purge_decode(struct span note, struct purge *purge); /* `key` borrows from the note */
