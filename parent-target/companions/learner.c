#include "parent-target/companions/learner.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "parent-target/companions/model.h"
#include "proxy/control/uses.h"

#include <stdlib.h>

/* Long enough for a use from another worker, in a child's next report, to catch up. */
#define REORDER_MS (USE_BATCH_MS + 300)
#define MAX_WAITING (4 * USE_QUEUE_LIMIT)

struct waiting_use {
    struct use use;
    uint64_t arrival; /* orders the uses of one millisecond */
};

struct learner {
    struct store *store;
    struct loop *loop;
    struct event *timer;
    struct model *model;
    struct use_queue queue;
    uint64_t arrivals;
    size_t waiting_count;
    struct waiting_use waiting[MAX_WAITING];
};

static int by_time(const void *one, const void *other)
{
    const struct waiting_use *a = one, *b = other;
    if (a->use.at_ms != b->use.at_ms)
        return a->use.at_ms < b->use.at_ms ? -1 : 1;
    return (a->arrival > b->arrival) - (a->arrival < b->arrival);
}

static void take_arrivals(struct learner *learner)
{
    struct use uses[USE_QUEUE_LIMIT];
    size_t use_count = use_queue_take(&learner->queue, uses);
    for (size_t i = 0; i < use_count && learner->waiting_count < MAX_WAITING; i++)
        learner->waiting[learner->waiting_count++] =
            (struct waiting_use){uses[i], learner->arrivals++};
    qsort(learner->waiting, learner->waiting_count, sizeof *learner->waiting, by_time);
}

static void learn_until(struct learner *learner, int64_t until_ms)
{
    struct waiting_use *waiting = learner->waiting;
    size_t learned = 0;
    while (learned < learner->waiting_count && waiting[learned].use.at_ms <= until_ms)
        model_learn(learner->model, &waiting[learned++].use);
    learner->waiting_count -= learned;
    memmove(waiting, waiting + learned, learner->waiting_count * sizeof *waiting);
    count_add(COUNTER_COMPANION_USES, (int64_t)learned);
}

static bool set_note(void *store, uint64_t id, struct span note)
{
    bool set = store_set_note(store, NOTE_COMPANIONS, id, note);
    if (set)
        count(COUNTER_COMPANION_NOTES);
    return set;
}

static void on_round(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct learner *learner = context;
    int64_t now_ms = clock_steady_ms();
    take_arrivals(learner);
    learn_until(learner, now_ms - REORDER_MS);
    model_publish(learner->model, now_ms, LEARNER_BYTES_PER_ROUND, set_note, learner->store);
}

struct learner *learner_start(struct store *store)
{
    struct learner *learner = must_zalloc(sizeof *learner);
    learner->store = store;
    learner->model = model_new();
    use_queue_init(&learner->queue);
    learner->loop = loop_new("companions");
    learner->timer = event_new(loop_base(learner->loop), -1, EV_PERSIST, on_round, learner);
    timer_start(learner->timer, LEARNER_ROUND_MS);
    loop_start(learner->loop);
    return learner;
}

struct use_observer *learner_observer(struct learner *learner)
{
    return &learner->queue.observer;
}

void learner_stop(struct learner *learner)
{
    loop_stop(learner->loop);
    event_free(learner->timer);
    loop_free(learner->loop);
    use_queue_free(&learner->queue);
    model_free(learner->model);
    free(learner);
}
