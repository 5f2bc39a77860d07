/* The slices of purged objects stay for a while, since responses that had begun still read them:
 * here, or at a child over iSCSI, which this node cannot see. No new request finds them. They are
 * dropped after an hour, or sooner if many more are purged. Any thread may call these. */
#pragma once

#include "proxy/cache/cache.h"

struct purged_slices *purged_slices_new(void);
void purged_slices_free(struct purged_slices *purged);

void purged_slices_add(struct cache *cache, const struct object *object, int64_t now_ms);
/* Drops those of one object, if any has waited long enough. */
void purged_slices_expire(struct cache *cache, int64_t now_ms);
