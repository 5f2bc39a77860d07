/* Keeps a few connections to each parent in one loop's pool, their TLS handshakes done, so that a
 * request does not wait for one. */
#pragma once

#include "proxy/upstream/upstreams.h"

#define SPARES_PER_PARENT 2

struct spares *spares_new(struct upstreams *upstreams);
void spares_free(struct spares *spares);

/* Called a few times a second. It follows the parents in the config, and replaces what was lost. */
void spares_tend(struct spares *spares, int64_t now_ms);
/* A request has taken a connection to `hop` from the pool. */
void spares_note_taken(struct spares *spares, const struct hop *hop, int64_t now_ms);
