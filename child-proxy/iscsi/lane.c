#include "child-proxy/iscsi/lane.h"

#define NARROWEST (16 * KIB)
/* A late lane is not ruled out. After a pause of either host every busy one is late, and a cold
 * one would take longer still. */
#define LATE_ROUND_TRIPS 2

double lane_round_trips(const struct session_lane *lane, size_t bytes)
{
    return (double)bytes / (double)MAX(lane->width, NARROWEST) +
           (lane->late_pieces ? LATE_ROUND_TRIPS : 0);
}

void lane_note_holdup(struct session_lane *lane, size_t load)
{
    lane->width = MIN(lane->width, load * 3 / 4);
}

void lane_note_prompt(struct session_lane *lane, size_t load, size_t length, size_t window)
{
    if (lane->width < window / 2)
        lane->width = MAX(lane->width, load) + length / 4;
}
