/* What is known of one session's capacity, by which pieces are spread over the sessions. */
#pragma once

#include "base/util.h"

struct session_lane {
    size_t width; /* what it seems to carry in one round trip: the parent's congestion window */
    unsigned late_pieces;
};

/* How long it should take to deliver that many bytes. */
double lane_round_trips(const struct session_lane *lane, size_t bytes);
/* A piece has arrived, which left with `load` bytes in the lane, itself included. */
void lane_note_holdup(struct session_lane *lane, size_t load);
void lane_note_prompt(struct session_lane *lane, size_t load, size_t length, size_t window);
