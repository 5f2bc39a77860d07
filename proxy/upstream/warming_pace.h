/* When another connection to a parent may be warmed. A pure function of the times passed in. */
#pragma once

#include "base/util.h"

#include <stdint.h>

/* From a window of 10 segments, slow start sends this in three round trips, and ends above 64 KB.
 */
#define WARMING_FILLER_SIZE (96 * KIB)
#define WARMING_MAX_LANES 3
/* Once the credit is spent, one connection is warmed in this time. */
#define WARMING_INTERVAL_MS INT64_C(6000)

/* Starts zeroed. */
struct warming_pace {
    unsigned extra_lanes; /* beyond the first */
    int64_t resume_ms;
    int64_t paid_until_ms; /* each warming moves it on by WARMING_INTERVAL_MS */
};

/* There is credit for warming `connections` twice over. */
bool warming_pace_allows(const struct warming_pace *pace, size_t under_way, size_t connections,
                         int64_t now_ms);
void warming_pace_begin(struct warming_pace *pace, int64_t now_ms);
void warming_pace_end(struct warming_pace *pace, int64_t took_ms, int64_t round_trip_us,
                      int64_t now_ms);
