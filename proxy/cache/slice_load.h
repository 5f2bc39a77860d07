/* Reads slices from the record sources into the nearer tiers. However many clients want a slice,
 * on whichever workers, it is read once. */
#pragma once

#include "proxy/budget/account.h"
#include "proxy/cache/cache.h"
#include "proxy/core/wakeup.h"

#include <sys/queue.h>

#define MAX_SLICES_AHEAD 64 /* of one download */

struct slice_loads *slice_loads_new(void);
void slice_loads_free(struct slice_loads *loads);
bool slice_loads_are_idle(struct slice_loads *loads);

/* One reader's interest in one slice. A zeroed one is unused. */
struct slice_claim {
    struct slice_load *load;
    struct wakeup *wakeup;
    LIST_ENTRY(slice_claim) link;
};

struct slice_order {
    struct cache *cache;
    struct loop *loop;
    struct object *object;
    uint64_t index;
    enum tier farthest;
    /* For sharing a parent's link. */
    const struct account *account; /* only names the client */
    uint64_t wanted;               /* bytes that the download still needs */
    bool is_prefetch;
};

void slice_claim(struct slice_claim *claim, const struct slice_order *order, struct wakeup *wakeup);
/* False until the load has ended. Then `data` is a new reference, or empty if no source had it. */
bool slice_claim_result(struct slice_claim *claim, struct bytes *data);
/* Refunds one slice to `payer`. A read cannot be withdrawn, so that may wait until it has ended. */
void slice_claim_release(struct slice_claim *claim, struct account *payer);

/* Whether a download may read this many slices beyond the one that it needs next. */
bool slice_is_within_reach(struct cache *cache, struct source *source, uint64_t distance);
/* Starts a load that nobody waits for yet. */
void slice_read_ahead(const struct slice_order *order);

/* The same for an order with no object yet. NULL unless `source` is the nearest to have the slice.
 * Nobody else sees the load until it is settled, on the order's loop. */
struct slice_load *slice_load_early(const struct slice_order *order, const struct version *version,
                                    struct source *source);
/* With the object of that version, it becomes an ordinary load. With NULL, it is discarded. */
void slice_load_settle(struct slice_load *load, struct object *object);
