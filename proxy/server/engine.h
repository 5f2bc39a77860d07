/* The HTTP engine: listeners, workers, the memory tier and the node's own stores. */
#pragma once

#include "base/config/config.h"
#include "blockstore/writer/store.h"
#include "proxy/worker/settings.h"

/* Everything here is borrowed, and outlives the engine. */
struct engine_parts {
    const struct config *config;
    struct store **stores;
    size_t store_count;
    struct access_log *access_log; /* or NULL */
};

/* Binds the listeners. */
struct engine *engine_new(const struct engine_parts *parts, struct error *error);
/* The node's own stores, which come before the sources that its role adds. */
void engine_add_own_sources(struct engine *engine, struct settings *settings);
/* Once this returns, new requests use these settings, and only what counts as a holder uses older
 * ones. The first call comes before engine_start. */
void engine_adopt(struct engine *engine, struct settings *settings);
/* For its purge log and its purger. */
struct cache *engine_cache(struct engine *engine);
/* The part of its Via that no other process has. */
struct span engine_via_mark(const struct engine *engine);
void engine_start(struct engine *engine);
/* Takes no more connections, and closes each of the others once it has been answered. */
void engine_drain(struct engine *engine);
unsigned engine_client_count(const struct engine *engine);
/* Closes every connection and waits for the reads and queries under way, so the sources must still
 * be working. */
void engine_halt(struct engine *engine);
void engine_stop(struct engine *engine); /* ends the workers, after engine_halt */
void engine_free(struct engine *engine); /* once nothing calls engine_holds_fresh */

struct disks *engine_disks(struct engine *engine);
json_t *engine_delayed_status(struct engine *engine);

/* From any thread, with no I/O: whether this node's own copy stays fresh for `margin_ms` more.
 * Never, once the node is draining. */
bool engine_holds_fresh(struct engine *engine, struct span url, int64_t margin_ms);
/* Whether it is fresh now, draining or not, by a record's id alone, which may collide. */
bool engine_holds_fresh_id(struct engine *engine, uint64_t id);
