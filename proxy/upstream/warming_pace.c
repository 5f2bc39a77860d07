#include "proxy/upstream/warming_pace.h"

#define FREE_ROUND_TRIPS 4  /* a warming that takes more has waited for the link */
#define SLOW_ROUND_TRIPS 12 /* with more, even a new window fills what the link has left */
#define SLOW_PAUSE_FACTOR 4
#define JITTER_MS 10
#define LONGEST_PAUSE_MS 30000

bool warming_pace_allows(const struct warming_pace *pace, size_t under_way, size_t connections,
                         int64_t now_ms)
{
    return under_way <= pace->extra_lanes && now_ms >= pace->resume_ms &&
           pace->paid_until_ms - now_ms <= (2 * (int64_t)connections - 1) * WARMING_INTERVAL_MS;
}

void warming_pace_begin(struct warming_pace *pace, int64_t now_ms)
{
    pace->paid_until_ms = MAX(pace->paid_until_ms, now_ms) + WARMING_INTERVAL_MS;
}

void warming_pace_end(struct warming_pace *pace, int64_t took_ms, int64_t round_trip_us,
                      int64_t now_ms)
{
    int64_t waited_ms = took_ms - JITTER_MS - FREE_ROUND_TRIPS * round_trip_us / 1000;
    if (waited_ms <= 0) {
        pace->extra_lanes = MIN(pace->extra_lanes + 1, WARMING_MAX_LANES - 1);
        return;
    }
    bool slow = took_ms - JITTER_MS > SLOW_ROUND_TRIPS * round_trip_us / 1000;
    pace->extra_lanes = 0;
    pace->resume_ms =
        now_ms + MIN(slow ? SLOW_PAUSE_FACTOR * took_ms : waited_ms, LONGEST_PAUSE_MS);
}
