/* Makes one new connection: resolves, applies the rules on destinations, races the addresses and
 * verifies TLS. The caller bounds the time. */
#pragma once

#include "proxy/upstream/upstreams.h"

/* One of these runs, from the loop. The connector is gone by then. */
struct connector_events {
    void (*on_connected)(void *context, struct stream *stream);
    void (*on_failure)(void *context, enum exchange_failure failure, const char *reason);
};

/* `hop` is borrowed until the connector ends, and its host is followed by a NUL. */
struct connector *connector_start(struct upstreams *upstreams, const struct hop *hop,
                                  const struct connector_events *events, void *context);
void connector_cancel(struct connector *connector);
/* What it is waiting for, such as "connecting". */
const char *connector_activity(const struct connector *connector);
