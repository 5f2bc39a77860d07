/* Reads slices from the record sources into the nearer tiers. However many clients want a slice,
 * on whichever workers, it is read once. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/core/wakeup.h"

#include <sys/queue.h>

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
};

void slice_claim(struct slice_claim *claim, const struct slice_order *order, struct wakeup *wakeup);
/* False until the load has ended. Then `data` is a new reference, or empty if no source had it. */
bool slice_claim_result(struct slice_claim *claim, struct bytes *data);
void slice_claim_release(struct slice_claim *claim);

/* Starts a load that nobody waits for yet. False if too many are under way. */
bool slice_read_ahead(const struct slice_order *order);
