/* What a node says about itself, and the admin port that serves it. All on the main thread. */
#pragma once

#include "proxy/server/node.h"

/* In ASCII, so that the output is safe in a terminal. */
#define STATUS_JSON_FLAGS (JSON_ENSURE_ASCII | JSON_REAL_PRECISION(13))

/* Adds the caller's members to /status, and returns whether the node is ready. */
typedef bool status_members(void *context, json_t *status);
/* Why /healthz must fail, as a static line of text; or NULL. */
typedef const char *status_outage(void *context);

/* Binds the admin port, if there is one. Nothing but the node's config and loop is used until that
 * loop runs. */
struct status *status_open(const struct node *node, status_members *members, status_outage *outage,
                           void *context, struct error *error);
void status_begin(
    const struct status *status); /* once the engine exists; logs where it is served */
void status_close(struct status *status);
