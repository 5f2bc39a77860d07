/* Keeps a few connections to each parent in one loop's pool, their TLS handshakes done, so that a
 * request does not wait for one. */
#pragma once

#include "proxy/upstream/upstreams.h"

#define PRECONNECTED_PER_PARENT 2

struct preconnect *preconnect_new(struct upstreams *upstreams);
void preconnect_free(struct preconnect *preconnect);

/* Called a few times a second. It follows the parents in the config, and replaces what was lost. */
void preconnect_tend(struct preconnect *preconnect, int64_t now_ms);
/* A request has taken a connection to `hop` from the pool. */
void preconnect_note_taken(struct preconnect *preconnect, const struct hop *hop, int64_t now_ms);
