/* The parent's end of the control channels. It pushes the journal to each child, tells it the time,
 * and passes its block reads on to replacement. It has a thread of its own. */
#pragma once

#include "base/secret.h"
#include "blockstore/writer/store.h"
#include "proxy/cache/cache.h"
#include "proxy/core/use.h"

/* `store`, `cache` and `uses` must outlive it. It becomes the observer of the store's journal.
 * The children's uses go to `uses`, unless that is NULL. */
struct children *children_start(const struct config *config, const struct secret *secret,
                                struct store *store, struct cache *cache, struct use_observer *uses,
                                struct error *error);
/* Replaces allow_children, and closes the channels of those that it rules out. */
void children_allow(struct children *children, const struct network_list *networks);
json_t *children_status(struct children *children); /* an array */
void children_stop(struct children *children);
