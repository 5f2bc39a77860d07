#include "child-proxy/parents/purge_follower.h"

#include "base/clock.h"

#include <stdlib.h>
#include <sys/queue.h>

/* Leaves room for two clocks that run at different rates. */
#define LEASE_MARGIN_SHARE 50
#define MAX_VOLUME_LEASE_MS 3600000

/* How far a history of purges goes. */
struct mark {
    uint64_t epoch;
    uint64_t number;
};

/* A purge of this child's that awaits the parent's answer. */
struct petition {
    TAILQ_ENTRY(petition) link;
    struct task send;
    struct purge_follower *follower;
    struct purge_job *job;
    const struct purge *purge;
};

struct purge_follower {
    struct purge_spreader spreader;
    struct loop *loop;
    struct cache *cache;
    uint64_t origin;
    const char *parent_name;
    struct replica *replica;
    struct channel *channel;
    struct wakeup *wakeup;

    struct mark seen;    /* in notes, perhaps with gaps */
    uint64_t horizon;    /* the parent has forgotten the purges up to here */
    struct mark applied; /* with no gap */
    struct mark syncing;
    struct mark durable;
    struct mark acknowledged;
    struct purge_job *sync;

    struct mark offered; /* what the latest volume lease requires */
    int64_t offered_until_ms;
    _Atomic int64_t trusted_until_ms;

    TAILQ_HEAD(, petition) petitions;
};

static bool same_mark(struct mark a, struct mark b)
{
    return a.epoch == b.epoch && a.number == b.number;
}

void purge_follower_on_note(void *context, enum note_kind kind, UNUSED uint64_t id,
                            struct span value)
{
    struct purge_follower *follower = context;
    struct purge purge;
    if (kind != NOTE_INVALIDATION || !purge_decode(value, &purge) || purge.kind == PURGE_CURSOR)
        return;
    follower->seen.number = MAX(follower->seen.number, purge.number);
    wakeup_send(follower->wakeup);
    if (purge.kind == PURGE_HORIZON) {
        follower->seen.epoch = purge.origin_number;
        follower->horizon = purge.number;
        return;
    }
    purge.origin = follower->origin;
    purge.origin_number = purge.number;
    if (purge_log_knows(follower->cache->purge_log, &purge))
        return;
    /* A replica that reloads meets old purges again, and may just have listed what they removed.
     * Remembering them anew would push out the recent ones, which would then be applied again. */
    if (purge.kind == PURGE_URL && purge.number <= follower->applied.number)
        cache_remove_url(follower->cache, purge.key);
    else
        purge_log_apply(follower->cache->purge_log, purge);
}

static void advance(struct purge_follower *follower)
{
    struct purge_log *purge_log = follower->cache->purge_log;
    if (!follower->seen.epoch || same_mark(follower->seen, follower->applied))
        return;
    if (purge_log_cursor(purge_log, follower->seen.epoch) < follower->horizon)
        purge_log_apply(purge_log, (struct purge){.kind = PURGE_RECHECK});
    follower->applied = follower->seen;
    purge_log_set_cursor(purge_log, follower->applied.epoch, follower->applied.number);
}

/* Only what would survive this child's crash is acknowledged. */
static void acknowledge(struct purge_follower *follower)
{
    bool succeeded;
    struct span report;
    if (follower->sync && purge_job_result(follower->sync, &succeeded, &report)) {
        purge_job_release(follower->sync);
        follower->sync = NULL;
        if (succeeded)
            follower->durable = follower->syncing;
    }
    if (!follower->sync && !same_mark(follower->syncing, follower->applied)) {
        follower->syncing = follower->applied;
        follower->sync = purge_sync(follower->cache->purger, follower->wakeup);
    }
    struct control_message message = {.type = CONTROL_APPLIED,
                                      .sequence = follower->durable.number,
                                      .code = follower->durable.epoch};
    if (follower->channel && !same_mark(follower->acknowledged, follower->durable) &&
        channel_send(follower->channel, &message))
        follower->acknowledged = follower->durable;
}

void purge_follower_settle(struct purge_follower *follower)
{
    if (replica_is_loaded(follower->replica))
        advance(follower);
    if (follower->offered.epoch == follower->applied.epoch &&
        follower->offered.number <= follower->applied.number)
        follower->trusted_until_ms = follower->offered_until_ms;
    acknowledge(follower);
}

static void on_wakeup(void *follower)
{
    purge_follower_settle(follower);
}

/* The lease counts from when our ping left, which is before the parent granted it. */
static void take_lease(struct purge_follower *follower, const struct control_message *pong)
{
    struct span terms = pong->data;
    uint64_t length_ms;
    struct mark required;
    if (!control_take_number(&terms, &length_ms) || !control_take_number(&terms, &required.epoch) ||
        !control_take_number(&terms, &required.number) ||
        pong->ping_ms > (uint64_t)clock_steady_ms())
        return;
    length_ms = MIN(length_ms, MAX_VOLUME_LEASE_MS);
    follower->offered = required;
    follower->offered_until_ms =
        (int64_t)(pong->ping_ms + length_ms - length_ms / LEASE_MARGIN_SHARE);
    purge_follower_settle(follower);
}

static void end_petition(struct petition *petition, bool succeeded, struct span report)
{
    TAILQ_REMOVE(&petition->follower->petitions, petition, link);
    purge_job_end_part(petition->job, succeeded, report);
    free(petition);
}

static void fail_petition(struct petition *petition)
{
    char *report = must_format("failed: parent %s cannot be reached, so other sites may keep their "
                               "copies; purge again when it is back\n",
                               petition->follower->parent_name);
    end_petition(petition, false, span_of(report));
    free(report);
}

static void send_petition(struct task *task)
{
    struct petition *petition = CONTAINER_OF(task, struct petition, send);
    struct purge_follower *follower = petition->follower;
    struct control_message message = {.type = CONTROL_PURGE,
                                      .sequence = petition->purge->number,
                                      .code = petition->purge->kind,
                                      .data = petition->purge->key};
    TAILQ_INSERT_TAIL(&follower->petitions, petition, link);
    if (!follower->channel || !channel_send(follower->channel, &message))
        fail_petition(petition);
}

static void spread(struct purge_spreader *spreader, struct purge_job *job,
                   const struct purge *purge)
{
    struct purge_follower *follower = CONTAINER_OF(spreader, struct purge_follower, spreader);
    struct petition *petition = must_alloc(sizeof *petition);
    *petition = (struct petition){
        .send.run = send_petition, .follower = follower, .job = job, .purge = purge};
    loop_post(follower->loop, &petition->send);
}

static void take_answer(struct purge_follower *follower, const struct control_message *answer)
{
    struct petition *petition = TAILQ_FIRST(&follower->petitions);
    while (petition && petition->purge->number != answer->sequence)
        petition = TAILQ_NEXT(petition, link);
    if (petition)
        end_petition(petition, answer->code == 1, answer->data);
}

void purge_follower_on_message(struct purge_follower *follower,
                               const struct control_message *message)
{
    if (message->type == CONTROL_PONG)
        take_lease(follower, message);
    else if (message->type == CONTROL_PURGED)
        take_answer(follower, message);
}

void purge_follower_set_channel(struct purge_follower *follower, struct channel *channel)
{
    follower->channel = channel;
    follower->acknowledged = (struct mark){0};
    for (struct petition *petition = TAILQ_FIRST(&follower->petitions), *next; petition;
         petition = next) {
        next = TAILQ_NEXT(petition, link);
        fail_petition(petition);
    }
}

/* A directory that is loading shows the past, with records whose purges may be forgotten. */
int64_t purge_follower_trusted_until_ms(const struct purge_follower *follower)
{
    return replica_is_loaded(follower->replica) ? follower->trusted_until_ms : 0;
}

struct purge_follower *purge_follower_new(struct loop *loop, struct cache *cache, uint64_t origin,
                                          const char *parent_name)
{
    struct purge_follower *follower = must_alloc(sizeof *follower);
    *follower = (struct purge_follower){
        .spreader.spread = spread,
        .loop = loop,
        .cache = cache,
        .origin = origin,
        .parent_name = parent_name,
        .wakeup = wakeup_new(loop, on_wakeup, follower),
    };
    TAILQ_INIT(&follower->petitions);
    purger_add_spreader(cache->purger, &follower->spreader);
    return follower;
}

void purge_follower_set_replica(struct purge_follower *follower, struct replica *replica)
{
    follower->replica = replica;
}

void purge_follower_withdraw(struct purge_follower *follower)
{
    purger_remove_spreader(follower->cache->purger, &follower->spreader);
}

void purge_follower_free(struct purge_follower *follower)
{
    purge_job_release(follower->sync);
    wakeup_free(follower->wakeup);
    free(follower);
}
