/* Whether a parent's proxy is worth a request. Any thread may call these. */
#pragma once

#include "proxy/core/source.h"

struct parent_health {
    struct peer peer;
    _Atomic int64_t retry_ms;      /* after a failure, when one request may try again; else 0 */
    _Atomic int64_t round_trip_ms; /* of the last ping, and at least 1; 0 before the first */
};

/* While a parent is failing, this says yes to one request in each interval. */
bool parent_health_admits(struct parent_health *health, int64_t now_ms);
/* What a request found. */
void parent_health_report(struct parent_health *health, bool responded, int64_t now_ms);
/* What the control channel found. */
void parent_health_set_alive(struct parent_health *health, bool alive);
