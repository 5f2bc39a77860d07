/* A child's idle connections to its parents, which all of its workers share. They are opened ahead,
 * warmed and kept alive: see docs/internals/parent-connections.md. */
#pragma once

#include "proxy/upstream/stock.h"

#define RESERVE_MAX_CONNECTIONS 1024

/* These run on `loop`, which does the reserve's own work. */
struct reserve *reserve_new(struct loop *loop, struct wan_rate *wan_rate);
/* Follows the config's parents. Both are borrowed until the next call. */
void reserve_adopt(struct reserve *reserve, const struct config *config, SSL_CTX *keyed_tls);
/* Adds "reserve" to a parent's status. Returns false while the child should wait for it. */
bool reserve_status(struct reserve *reserve, const struct parent_config *parent, json_t *status);
void reserve_free(struct reserve *reserve); /* once the workers have stopped */

/* These are for any thread, and accept a NULL reserve and a hop that is no parent. */

/* A connection that is open and silent, attached to `loop`; or NULL. */
struct stream *reserve_take(struct reserve *reserve, const struct hop *hop, enum reserve_use use,
                            struct loop *loop, bool *warm);
/* False if the stream, which is on `loop`, stays the caller's. */
bool reserve_give(struct reserve *reserve, const struct hop *hop, struct stream *stream,
                  struct loop *loop, bool warm);
/* A connection that seemed open was not, so the others are checked. */
void reserve_doubt(struct reserve *reserve, const struct hop *hop);
