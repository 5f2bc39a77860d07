/* Recent traffic by tier, in a few rings of fixed size: the longer the span, the coarser. */
#pragma once

#include "proxy/core/source.h"

#include <jansson.h>

#define TIER_COUNT (TIER_ORIGIN + 1)
#define HISTORY_STEPS 120
#define HISTORY_RINGS 3

struct traffic {
    int64_t responses[TIER_COUNT];
    int64_t bytes[TIER_COUNT];
};

struct history {
    int64_t started_ms;
    int64_t recorded_ms;
    struct traffic totals; /* at `recorded_ms` */
    struct traffic rings[HISTORY_RINGS][HISTORY_STEPS];
};

struct traffic traffic_so_far(void); /* from the counters */

void history_init(struct history *history, int64_t now_ms);
/* Books the growth of the totals to the step that `now_ms` lies in. Time never goes back. */
void history_record(struct history *history, int64_t now_ms, const struct traffic *totals);
/* For each ring, its steps since the start, oldest first. The last is still under way. */
json_t *history_json(const struct history *history);
