/* A child's cap on all that it takes from its parents. There is one for the node, and any thread
 * may use it. While no cap is in force, no call takes a lock. Times are by clock_steady_us. */
#pragma once

#include "base/rate_schedule.h"
#include "proxy/budget/wan_bucket.h"
#include "proxy/core/wakeup.h"

#include <sys/queue.h>

struct wan_rate *wan_rate_new(void);                                              /* unlimited */
void wan_rate_adopt(struct wan_rate *rate, const struct rate_schedule *schedule); /* copies it */
void wan_rate_free(struct wan_rate *rate);

/* 0 means go ahead. Otherwise ask again after that long, which is a second at most. */
int64_t wan_rate_delay_us(struct wan_rate *rate, enum wan_priority priority, int64_t now_us);
/* May go into debt. Spend when a read is sent, and not when it ends. */
void wan_rate_spend(struct wan_rate *rate, enum wan_priority priority, size_t bytes,
                    int64_t now_us);
uint64_t wan_rate_now(struct wan_rate *rate); /* bytes a second in force; 0 if unlimited */

/* A stream's place in line. Streams of one priority take equal turns, whatever their threads.
 * Set `wakeup`, and zero the rest. */
struct wan_turn {
    struct wakeup *wakeup;
    TAILQ_ENTRY(wan_turn) link;
    enum wan_priority priority;
    bool is_in_line;
};

/* Returns the bytes that may be read, which are spent already. With 0, ask again when the wakeup
 * comes, or after `*delay_us` if that is not 0. */
size_t wan_rate_take_turn(struct wan_rate *rate, struct wan_turn *turn, enum wan_priority priority,
                          int64_t now_us, int64_t *delay_us);
/* Leaves the line, and gives back what was not read. */
void wan_rate_end_turn(struct wan_rate *rate, struct wan_turn *turn, size_t unread);
