/* Spreads a burst of responses to one child over the time that its link needs for them. Each warm
 * connection sends its first window at once, and many together would overflow the router's queue.
 * A pure function of the times that are passed in. Any thread may use it. */
#pragma once

#include "base/util.h"

#include <stdatomic.h>

/* A zeroed one is idle. */
struct burst_pacer {
    _Atomic int64_t sent_by_us; /* when the link will have carried what has been let go */
    _Atomic int64_t off_until_us;
};

/* How long a response should wait before it starts. `length` is UINT64_MAX if it is unknown. */
int64_t burst_pacer_delay_us(struct burst_pacer *pacer, uint64_t link_bytes_per_s, uint64_t length,
                             int64_t now_us);
