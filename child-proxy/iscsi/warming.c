#include "child-proxy/iscsi/warming.h"

#define NEAR_US 1000 /* below this round trip, slow start costs too little to matter */
#define MAX_FULL_ROUNDS 3
#define MAX_SPENT_US 5000000
#define MAX_ROUND_TRIPS 4 /* a round that takes more is held back by the link, not by a window */
#define JITTER_US 100000  /* what a busy host may add to a round */

size_t warming_begin(struct warming *warming, size_t burst, int64_t round_trip_us)
{
    *warming =
        (struct warming){.burst = (burst + WARMING_PIECE - 1) / WARMING_PIECE * WARMING_PIECE,
                         .round_trip_us = round_trip_us};
    if (burst > 0 && round_trip_us >= NEAR_US)
        warming->round = WARMING_PIECE;
    return warming->round;
}

size_t warming_continue(struct warming *warming, int64_t round_took_us)
{
    bool full = warming->round == warming->burst;
    warming->full_rounds += full;
    warming->spent_us += round_took_us;
    warming->bytes += warming->round;
    if (round_took_us < 2 * warming->round_trip_us)
        warming->widest_prompt = warming->round;
    /* An error in the round trip must not pass for a fast link. */
    int64_t sending_us = MAX(round_took_us - warming->round_trip_us, warming->round_trip_us / 32);
    warming->rate = MAX(warming->rate, warming->round * UINT64_C(1000000) / (uint64_t)sending_us);
    bool wide_enough = full && round_took_us <= warming->round_trip_us * 3 / 2;
    bool slow_link = round_took_us > MAX_ROUND_TRIPS * warming->round_trip_us + JITTER_US;
    bool spent = warming->full_rounds == MAX_FULL_ROUNDS || warming->spent_us >= MAX_SPENT_US;
    warming->round =
        wide_enough || slow_link || spent ? 0 : MIN(2 * warming->round, warming->burst);
    return warming->round;
}
