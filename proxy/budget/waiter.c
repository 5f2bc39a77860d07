#include "proxy/budget/waiter.h"

#include "base/clock.h"
#include "base/metrics/counters.h"

#include <stdlib.h>

#define POLL_MS 2

TAILQ_HEAD(waiter_list, waiter);

struct wait_queue {
    struct waiter_list lists[2]; /* by `is_new` */
    bool new_goes_next;
    struct event *timer;
};

static void dequeue(struct waiter *waiter, enum wait_state state)
{
    TAILQ_REMOVE(&waiter->queue->lists[waiter->demand.is_new], waiter, link);
    count_add(COUNTER_BUDGET_WAITERS, -1);
    waiter->state = state;
}

static bool take(const struct budget_demand *demand)
{
    return demand->is_for_upload ? account_take_fetch_for_upload(demand->account)
                                 : account_take(demand->account, demand->resource, demand->amount);
}

static void consider(struct waiter *waiter, int64_t now_ms)
{
    const struct budget_demand *demand = &waiter->demand;
    bool must_yield = demand->is_slow && account_fullness(demand->account) >= FULLNESS_HIGH;
    if (must_yield)
        account_note_shortage(demand->account);
    bool granted = !must_yield && take(demand);
    if (!granted && now_ms < waiter->deadline_ms)
        return;
    if (granted)
        waiter->queue->new_goes_next = !demand->is_new;
    dequeue(waiter, granted ? WAIT_GRANTED : WAIT_EXPIRED);
    wakeup_send(demand->wakeup);
}

/* Everyone is considered, since one account's limit must not hold up those behind it. */
static void on_timer(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct wait_queue *queue = context;
    int64_t now_ms = clock_steady_ms();
    struct waiter *next[] = {TAILQ_FIRST(&queue->lists[0]), TAILQ_FIRST(&queue->lists[1])};
    while (next[0] || next[1]) {
        size_t list = next[queue->new_goes_next] ? queue->new_goes_next : !queue->new_goes_next;
        struct waiter *waiter = next[list];
        next[list] = TAILQ_NEXT(waiter, link);
        consider(waiter, now_ms);
    }
    if (!TAILQ_EMPTY(&queue->lists[0]) || !TAILQ_EMPTY(&queue->lists[1]))
        timer_start(queue->timer, POLL_MS);
}

struct wait_queue *wait_queue_new(struct loop *loop)
{
    struct wait_queue *queue = must_zalloc(sizeof *queue);
    TAILQ_INIT(&queue->lists[0]);
    TAILQ_INIT(&queue->lists[1]);
    queue->timer = evtimer_new(loop_base(loop), on_timer, queue);
    return queue;
}

void wait_queue_free(struct wait_queue *queue)
{
    event_free(queue->timer);
    free(queue);
}

void waiter_withdraw(struct waiter *waiter)
{
    if (waiter->state == WAIT_QUEUED)
        dequeue(waiter, WAIT_NONE);
    else if (waiter->state == WAIT_GRANTED)
        account_refund(waiter->demand.account, waiter->demand.resource, waiter->demand.amount);
    waiter->state = WAIT_NONE;
}

static void enqueue(struct waiter *waiter, struct wait_queue *queue)
{
    waiter->queue = queue;
    waiter->state = WAIT_QUEUED;
    if (waiter->demand.is_new)
        TAILQ_INSERT_HEAD(&queue->lists[1], waiter, link);
    else
        TAILQ_INSERT_TAIL(&queue->lists[0], waiter, link);
    count(COUNTER_BUDGET_WAITERS);
    if (!evtimer_pending(queue->timer, NULL))
        timer_start(queue->timer, POLL_MS);
}

/* In a crowd, a fast transfer would otherwise take back each refund before anyone else saw it. */
static bool may_skip_queue(struct budget_demand demand)
{
    return (demand.resource == RESOURCE_BYTES && demand.amount <= BUDGET_SMALL_BUFFER) ||
           !account_is_crowded(demand.account, demand.resource);
}

enum wait_state waiter_ask(struct waiter *waiter, struct wait_queue *queue,
                           struct budget_demand demand, int64_t patience_ms)
{
    if (waiter->demand.resource != demand.resource || waiter->demand.amount != demand.amount)
        waiter_cancel(waiter);
    enum wait_state state = waiter->state;
    if (state != WAIT_NONE) {
        waiter->state = state == WAIT_QUEUED ? state : WAIT_NONE;
        return state;
    }
    if (may_skip_queue(demand) && take(&demand))
        return WAIT_GRANTED;
    waiter->demand = demand;
    waiter->deadline_ms = clock_steady_ms() + patience_ms;
    enqueue(waiter, queue);
    return WAIT_QUEUED;
}
