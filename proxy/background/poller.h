/* Checks polled objects at their origins, on everyone's behalf. A change that a check finds is
 * pushed like any other, by the fetch. */
#pragma once

#include "proxy/worker/worker.h"

/* On each worker, a few times a second. */
void poll_due_leases(struct worker *worker, int64_t now_ms);
/* At a parent's start: it no longer knows what its children hold, so they must ask again. */
void recheck_polled_objects(struct cache *cache, const struct config *config);
