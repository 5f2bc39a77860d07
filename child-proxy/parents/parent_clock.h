/* The most by which a parent's steady clock can be ahead of ours. Erring high makes objects look
 * older than they are, never fresher. One thread measures; any may read the two atomics. */
#pragma once

#include "base/util.h"

#include <stdatomic.h>

struct parent_clock {
    atomic_bool known;
    _Atomic int64_t lead_ms;
    int64_t expires_ms; /* from then on, any measurement replaces `lead_ms` */
    char *path;
    bool saved;
    int64_t saved_ms; /* the lead over our calendar, which unlike the steady clock outlives us */
};

/* Starts from what the file holds, if anything, so that a child can serve a parent's store while
 * that parent's process is down. */
void parent_clock_open(struct parent_clock *clock, const char *path);
void parent_clock_close(struct parent_clock *clock);

/* The parent's clock showed `parent_ms` at some moment between the other two, which are ours. */
void parent_clock_measure(struct parent_clock *clock, int64_t sent_ms, int64_t parent_ms,
                          int64_t received_ms);
/* The parent may have restarted with another clock: the next measurement counts, however loose. */
void parent_clock_doubt(struct parent_clock *clock);
