/* One loop's idle upstream connections, by host, port, TLS and trust. They stay watched for
 * reading, so passing between the pool and an exchange costs no change to the poll set. */
#pragma once

#include "proxy/upstream/exchange.h"

#define POOL_MAX_PER_HOST 256
#define POOL_MAX_TOTAL 1024
#define POOL_JUST_USED_MS 1000 /* well below any server's keep-alive timeout */

struct pool *pool_new(struct loop *loop, int64_t idle_timeout_ms);
void pool_free(struct pool *pool);

/* Takes over the stream. At a bound, the connection that has been idle longest makes way. */
void pool_put(struct pool *pool, const struct hop *hop, struct stream *stream);
/* The most recently used that is still open and silent, or NULL. The caller sets its handler. */
struct stream *pool_take(struct pool *pool, const struct hop *hop, int64_t max_idle_ms);
