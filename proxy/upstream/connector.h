/* Makes one new connection: resolves, applies the rules on destinations, races the addresses and
 * verifies TLS. The caller bounds the time. */
#pragma once

#include "proxy/upstream/upstreams.h"

/* One of these runs, from the loop. The dial is gone by then. */
struct dial_events {
    void (*on_connected)(void *context, struct stream *stream);
    void (*on_failure)(void *context, enum exchange_failure failure, const char *reason);
};

/* `hop` is borrowed until the dial ends, and its host is followed by a NUL. */
struct dial *dial_start(struct upstreams *upstreams, const struct hop *hop,
                        const struct dial_events *events, void *context);
void dial_cancel(struct dial *dial);
/* What it is waiting for, such as "connecting". */
const char *dial_activity(const struct dial *dial);
