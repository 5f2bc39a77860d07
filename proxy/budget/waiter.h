/* Waiting for room in a budget. Each worker has a queue, which it goes through every few
 * milliseconds while anyone waits, so a refund never has to reach another thread. */
#pragma once

#include "proxy/budget/account.h"
#include "proxy/core/wakeup.h"

#include <sys/queue.h>

struct budget_demand {
    struct account *account; /* it outlives the wait */
    enum resource resource;
    uint32_t amount;
    /* Transfers under way take turns. Of new ones the latest goes first: in a flood, the earlier
     * ones have probably been given up. */
    bool is_new;
    bool is_for_upload;    /* a fetch that takes in a request body */
    bool is_slow;          /* it will keep these bytes for long, so it must leave room for others */
    struct wakeup *wakeup; /* sent when the wait is over */
};

enum wait_state {
    WAIT_NONE,
    WAIT_QUEUED,
    WAIT_GRANTED, /* the amount is charged to the account */
    WAIT_EXPIRED,
};

/* A zeroed one is idle. */
struct waiter {
    enum wait_state state;
    struct budget_demand demand;
    int64_t deadline_ms;
    struct wait_queue *queue;
    TAILQ_ENTRY(waiter) link;
};

struct wait_queue *wait_queue_new(struct loop *loop);
void wait_queue_free(struct wait_queue *queue);

/* Call it again when woken, until it is not WAIT_QUEUED. The waiter is then idle, and what was
 * granted is the caller's to refund. */
enum wait_state waiter_ask(struct waiter *waiter, struct wait_queue *queue,
                           struct budget_demand demand, int64_t patience_ms);
void waiter_withdraw(struct waiter *waiter); /* the slow half of waiter_cancel */

static inline void waiter_cancel(struct waiter *waiter)
{
    if (waiter->state != WAIT_NONE)
        waiter_withdraw(waiter);
}
