#pragma once

#include "base/loop.h"

/* Fires a timer on the loop's next turn. Unlike event_active, it lets other sockets be polled
 * first, and asking again does not put it off. */
static inline void run_soon(struct event *timer)
{
    if (!evtimer_pending(timer, NULL))
        timer_start(timer, 0);
}
