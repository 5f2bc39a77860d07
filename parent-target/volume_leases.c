#include "parent-target/volume_leases.h"

#include "base/clock.h"
#include "base/metrics/counters.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#define MAX_DEPARTED 1024
#define REMEMBER_DEPARTED_MS 3600000
#define MAX_RELAYED 1024
#define CHECK_MS 20

struct holder {
    TAILQ_ENTRY(holder) link;
    struct volume_leases *all;
    struct channel *channel; /* NULL once it has left */
    char *name;
    char address[ADDRESS_TEXT_SIZE];
    int64_t lease_end_ms;
    uint64_t applied;
};

/* A purge that waits for the children. */
struct round {
    TAILQ_ENTRY(round) link;
    struct task begin;
    struct volume_leases *all;
    struct purge_job *job;
    uint64_t number;
    int64_t deadline_ms;
};

/* A purge that a child asked for. */
struct relayed {
    TAILQ_ENTRY(relayed) link;
    struct holder *asker;
    uint64_t request;
    struct wakeup *wakeup;
    struct purge_job *job;
};

struct volume_leases {
    struct purge_spreader spreader;
    struct loop *loop;
    struct cache *cache;
    int64_t volume_lease_ms;
    int64_t inherited_end_ms; /* of the leases that an earlier process may have granted */
    TAILQ_HEAD(, holder) list;
    size_t departed_count;
    TAILQ_HEAD(, round) rounds;
    TAILQ_HEAD(, relayed) relayed;
    size_t relayed_count;
    struct event *timer;
};

static void forget(struct holder *holder)
{
    holder->all->departed_count--;
    TAILQ_REMOVE(&holder->all->list, holder, link);
    free(holder->name);
    free(holder);
}

static bool has_returned(const struct holder *departed)
{
    const struct holder *holder;
    TAILQ_FOREACH (holder, &departed->all->list, link) {
        if (holder->channel && strcmp(holder->name, departed->name) == 0)
            return true;
    }
    return false;
}

/* One that left is still named in reports for a while, so that the operator sees who is missing. */
static void forget_departed(struct volume_leases *all, int64_t now_ms)
{
    for (struct holder *holder = TAILQ_FIRST(&all->list), *next; holder; holder = next) {
        next = TAILQ_NEXT(holder, link);
        if (!holder->channel && holder->lease_end_ms <= now_ms &&
            (all->departed_count > MAX_DEPARTED ||
             now_ms - holder->lease_end_ms > REMEMBER_DEPARTED_MS || has_returned(holder)))
            forget(holder);
    }
}

/* Any lease granted since the purge holds only once the child has applied it, so the round's
 * deadline bounds those that matter. */
static bool must_wait(const struct round *round, int64_t now_ms)
{
    if (now_ms >= round->deadline_ms)
        return false;
    const struct holder *holder;
    TAILQ_FOREACH (holder, &round->all->list, link) {
        if (holder->applied < round->number && (holder->channel || holder->lease_end_ms > now_ms))
            return true;
    }
    return now_ms < round->all->inherited_end_ms;
}

static void finish_round(struct round *round, bool succeeded)
{
    struct text report = {0};
    const struct holder *holder;
    TAILQ_FOREACH (holder, &round->all->list, link) {
        bool acknowledged = holder->applied >= round->number;
        count_add(COUNTER_VOLUME_LEASES_LAPSED, !acknowledged);
        text_format(&report, "%s (%s): %s\n", holder->name, holder->address,
                    acknowledged ? "acknowledged" : "volume lease ran out");
    }
    purge_job_end_part(round->job, succeeded,
                       succeeded ? text_span(&report) : SPAN("failed: the parent is stopping\n"));
    text_free(&report);
    TAILQ_REMOVE(&round->all->rounds, round, link);
    free(round);
}

static void check_rounds(struct volume_leases *all)
{
    int64_t now_ms = clock_steady_ms();
    for (struct round *round = TAILQ_FIRST(&all->rounds), *next; round; round = next) {
        next = TAILQ_NEXT(round, link);
        if (!must_wait(round, now_ms))
            finish_round(round, true);
    }
    if (!TAILQ_EMPTY(&all->rounds))
        timer_start(all->timer, CHECK_MS);
}

static void on_timer(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    check_rounds(context);
}

static void begin_round(struct task *task)
{
    struct round *round = CONTAINER_OF(task, struct round, begin);
    forget_departed(round->all, clock_steady_ms());
    round->deadline_ms = clock_steady_ms() + round->all->volume_lease_ms;
    TAILQ_INSERT_TAIL(&round->all->rounds, round, link);
    check_rounds(round->all);
}

static void spread(struct purge_spreader *spreader, struct purge_job *job,
                   const struct purge *purge)
{
    struct volume_leases *all = CONTAINER_OF(spreader, struct volume_leases, spreader);
    struct round *round = must_alloc(sizeof *round);
    *round =
        (struct round){.begin.run = begin_round, .all = all, .job = job, .number = purge->number};
    loop_post(all->loop, &round->begin);
}

static void answer(struct holder *asker, uint64_t request, bool succeeded, struct span report)
{
    channel_send(asker->channel, &(struct control_message){.type = CONTROL_PURGED,
                                                           .sequence = request,
                                                           .code = succeeded,
                                                           .data = report});
}

static void drop_relayed(struct relayed *relayed)
{
    struct volume_leases *all = relayed->asker->all;
    purge_job_release(relayed->job);
    wakeup_free(relayed->wakeup);
    TAILQ_REMOVE(&all->relayed, relayed, link);
    all->relayed_count--;
    free(relayed);
}

static void on_relayed_over(void *context)
{
    struct relayed *relayed = context;
    bool succeeded;
    struct span report;
    if (!purge_job_result(relayed->job, &succeeded, &report))
        return;
    answer(relayed->asker, relayed->request, succeeded, report);
    drop_relayed(relayed);
}

static void relay(struct holder *asker, const struct control_message *message)
{
    struct volume_leases *all = asker->all;
    if ((message->code != PURGE_URL && message->code != PURGE_PREFIX) ||
        message->data.len > PURGE_MAX_KEY || all->relayed_count == MAX_RELAYED) {
        answer(asker, message->sequence, false,
               SPAN("failed: the parent has too many purges under way, or cannot read this one\n"));
        return;
    }
    struct relayed *relayed = must_alloc(sizeof *relayed);
    *relayed = (struct relayed){.asker = asker, .request = message->sequence};
    relayed->wakeup = wakeup_new(all->loop, on_relayed_over, relayed);
    relayed->job = purge_start(all->cache->purger, (enum purge_kind)message->code, message->data,
                               relayed->wakeup);
    TAILQ_INSERT_TAIL(&all->relayed, relayed, link);
    all->relayed_count++;
}

void holder_on_message(struct holder *holder, const struct control_message *message)
{
    if (message->type == CONTROL_PURGE) {
        relay(holder, message);
    } else if (message->type == CONTROL_APPLIED &&
               message->code == purge_log_epoch(holder->all->cache->purge_log)) {
        holder->applied = message->sequence;
        check_rounds(holder->all);
    }
}

void holder_grant(struct holder *holder, struct text *terms)
{
    struct volume_leases *all = holder->all;
    holder->lease_end_ms = clock_steady_ms() + all->volume_lease_ms;
    control_add_number(terms, (uint64_t)all->volume_lease_ms);
    control_add_number(terms, purge_log_epoch(all->cache->purge_log));
    control_add_number(terms, purge_log_latest(all->cache->purge_log));
}

struct holder *holder_join(struct volume_leases *holders, struct channel *channel,
                           const char *address)
{
    struct holder *holder = must_alloc(sizeof *holder);
    *holder = (struct holder){
        .all = holders, .channel = channel, .name = must_strdup(channel_child_name(channel))};
    (void)snprintf(holder->address, sizeof holder->address, "%s", address);
    TAILQ_INSERT_TAIL(&holders->list, holder, link);
    forget_departed(holders, clock_steady_ms());
    return holder;
}

void holder_leave(struct holder *holder)
{
    struct volume_leases *all = holder->all;
    holder->channel = NULL;
    all->departed_count++;
    for (struct relayed *relayed = TAILQ_FIRST(&all->relayed), *next; relayed; relayed = next) {
        next = TAILQ_NEXT(relayed, link);
        if (relayed->asker == holder)
            drop_relayed(relayed);
    }
    if (!holder->lease_end_ms) /* it never served under a lease, as with `spirula check` */
        forget(holder);
}

struct volume_leases *volume_leases_new(struct loop *loop, struct cache *cache,
                                        int64_t volume_lease_ms)
{
    struct volume_leases *all = must_alloc(sizeof *all);
    *all = (struct volume_leases){
        .spreader.spread = spread,
        .loop = loop,
        .cache = cache,
        .volume_lease_ms = volume_lease_ms,
        .inherited_end_ms =
            purge_log_is_inherited(cache->purge_log) ? clock_steady_ms() + volume_lease_ms : 0,
        .timer = evtimer_new(loop_base(loop), on_timer, all),
    };
    TAILQ_INIT(&all->list);
    TAILQ_INIT(&all->rounds);
    TAILQ_INIT(&all->relayed);
    purger_add_spreader(cache->purger, &all->spreader);
    return all;
}

void volume_leases_free(struct volume_leases *holders)
{
    for (struct round *round = TAILQ_FIRST(&holders->rounds), *next; round; round = next) {
        next = TAILQ_NEXT(round, link);
        finish_round(round, false);
    }
    for (struct holder *holder = TAILQ_FIRST(&holders->list), *next; holder; holder = next) {
        next = TAILQ_NEXT(holder, link);
        forget(holder);
    }
    event_free(holders->timer);
    free(holders);
}
