/* The HTTP engine: listeners, workers, the memory tier and the node's own stores. */
#pragma once

#include "base/config.h"
#include "blockstore/store.h"
#include "proxy/source.h"
#include "proxy/use.h"

/* Everything here is borrowed, and outlives the engine. */
struct engine_parts {
    const struct config *config;
    struct store **stores;
    size_t store_count;
    struct access_log *access_log; /* or NULL */
};

/* Binds the listeners. */
struct engine *engine_new(const struct engine_parts *parts, struct error *error);
/* Before engine_start. It comes after the node's own stores and the sources added before it. */
void engine_add_source(struct engine *engine, struct source *source);
/* Before engine_start. It is called until engine_stop returns. */
void engine_observe_uses(struct engine *engine, struct use_observer *observer);
/* For its ledger and its purger. */
struct cache *engine_cache(struct engine *engine);
void engine_start(struct engine *engine);
/* Closes every connection and waits for the reads and queries under way, so the sources must still
 * be working. */
void engine_stop(struct engine *engine);
void engine_free(struct engine *engine); /* once nothing calls engine_holds_fresh */

struct disks *engine_disks(struct engine *engine);
json_t *engine_delayed_status(struct engine *engine);

/* From any thread, with no I/O: whether this node's own copy stays fresh for `margin_ms` more. */
bool engine_holds_fresh(struct engine *engine, struct span url, int64_t margin_ms);
/* The same for now, by a record's id alone, which may collide. */
bool engine_holds_fresh_id(struct engine *engine, uint64_t id);
