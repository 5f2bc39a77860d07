/* How much to read from a new session so that both ends' TCP windows hold a burst: rounds of
 * doubling size, one at a time. A pure function of the times that are passed in. */
#pragma once

#include "base/util.h"

#include <stdint.h>

#define WARMING_PIECE (32 * KIB) /* a round is a whole number of these */
#define WARMING_MAX_BURST (8 * MIB)

struct warming {
    size_t burst;
    int64_t round_trip_us;
    size_t round; /* bytes of the round under way */
    unsigned full_rounds;
    int64_t spent_us;
    size_t widest_prompt; /* of the rounds that took under two round trips */
    size_t bytes;         /* of the rounds that have ended */
    uint64_t rate; /* in bytes a second: the link carries at least this; 0 before a round ends */
};

/* Both return the bytes of the next round, or 0 when the session is as warm as it will get. */
size_t warming_begin(struct warming *warming, size_t burst, int64_t round_trip_us);
size_t warming_continue(struct warming *warming, int64_t round_took_us);
