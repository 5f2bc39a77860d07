/* A job takes one noted object: first its head, then each slice that the disks lack. Either comes
 * from memory if it is there, and otherwise by the ordinary order of sources. */
#include "proxy/background/refetcher.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/cache/slice_load.h"
#include "proxy/delayed/delayed.h"
#include "proxy/fetch/background_fetch.h"
#include "proxy/storage/memory_tier.h"

#include <stdlib.h>

#define MAX_JOBS 8
#define BUSY_TICK_MS 10
#define IDLE_TICK_MS 250
/* Keeps a tick short, since the worker also has clients. */
#define STEPS_PER_TICK 64
/* How much unused allowance for fetches is kept. */
#define MAX_SAVED_US 50000

struct job {
    struct wanted *wanted; /* NULL for a free job */
    struct object *object; /* NULL until its head is stored */
    bool fetching;
    bool has_fetched_head;
};

struct refetcher {
    struct worker *worker;
    struct cache *cache;
    struct event *timer;
    int64_t next_fetch_us;
    struct job jobs[MAX_JOBS];
};

enum progress {
    JOB_GOES_ON,
    JOB_WAITS,
    JOB_DONE
};

static void on_fetched(void *context, const struct outcome *outcome, bool complete)
{
    struct job *job = context;
    job->fetching = false;
    bool usable = outcome->kind == OUTCOME_OBJECT && outcome->object->storable &&
                  (complete || outcome->provenance == PROVENANCE_STORED);
    if (!usable)
        job->wanted->extent.end = 0;
    else if (!job->object && !is_just_fetched(outcome->provenance))
        job->object = object_hold(outcome->object);
}

static bool rate_allows_fetch(struct refetcher *refetcher, unsigned rate)
{
    int64_t now_us = clock_steady_us();
    if (refetcher->next_fetch_us > now_us)
        return false;
    refetcher->next_fetch_us =
        MAX(refetcher->next_fetch_us, now_us - MAX_SAVED_US) + 1000000 / rate;
    return true;
}

/* Fetches the `gap` of the job's object, or all of it if it has none yet. */
static enum progress fetch_again(struct refetcher *refetcher, struct job *job, struct extent gap)
{
    unsigned rate = refetcher->worker->settings->config->delayed_fetch_rate;
    if (!job->wanted->fields || rate == 0) {
        count(COUNTER_DELAYED_FORGOTTEN);
        return JOB_DONE;
    }
    if (!rate_allows_fetch(refetcher, rate))
        return JOB_WAITS;
    count(COUNTER_DELAYED_FETCHES);
    if (job->object)
        job->wanted->extent.start = gap.end;
    else
        job->has_fetched_head = true;
    job->fetching = true;
    struct background_request request = {.url = span_of(job->wanted->url),
                                         .fields = span_of(job->wanted->fields),
                                         .object = job->object,
                                         .slices = gap,
                                         .done = on_fetched,
                                         .context = job};
    return background_fetch_start(refetcher->worker, &request) ? JOB_WAITS : JOB_DONE;
}

static enum progress store_head(struct refetcher *refetcher, struct job *job)
{
    if (job->has_fetched_head)
        return JOB_DONE;
    job->object = memory_get_object(refetcher->cache->memory, job->wanted->id, false);
    if (!job->object)
        return fetch_again(refetcher, job, (struct extent){0});
    count_add(COUNTER_DELAYED_WRITTEN, cache_write_out(refetcher->cache, job->object));
    return JOB_GOES_ON;
}

/* Without a validator, no part can be fetched singly. */
static enum progress start_afresh(struct refetcher *refetcher, struct job *job)
{
    cache_drop_object(refetcher->cache, job->object);
    object_release(job->object);
    job->object = NULL;
    return JOB_GOES_ON;
}

static enum progress store_slice(struct refetcher *refetcher, struct job *job)
{
    struct cache *cache = refetcher->cache;
    struct object *object = job->object;
    struct extent *left = &job->wanted->extent;
    left->end = MIN(left->end, object->parts.length);
    if (!object_is_sliced(object) || left->start >= left->end)
        return JOB_DONE;
    uint64_t index = left->start / SLICE_SIZE;
    enum progress progress = JOB_GOES_ON;
    if (!cache_write_out_slice(cache, object, index)) {
        struct source *source =
            cache_slice_source(cache, &object->parts.version, index, TIER_ISCSI);
        if (!source)
            return object->resumable
                       ? fetch_again(refetcher, job,
                                     cache_survey(cache, object, *left, TIER_ISCSI).gap)
                       : start_afresh(refetcher, job);
        if (!slice_is_within_reach(cache, source, 0))
            return JOB_WAITS;
        slice_read_ahead(&(struct slice_order){.cache = cache,
                                               .loop = refetcher->worker->loop,
                                               .object = object,
                                               .index = index,
                                               .farthest = TIER_ISCSI,
                                               .is_prefetch = true});
        progress = JOB_WAITS; /* one a tick, since reads in flight do not show in the queue */
    }
    left->start = (index + 1) * SLICE_SIZE;
    return progress;
}

static void end_job(struct job *job)
{
    if (job->wanted)
        wanted_free(job->wanted);
    object_release(job->object);
    *job = (struct job){0};
}

/* Returns how many of the steps are left. */
static unsigned run_job(struct refetcher *refetcher, struct job *job, unsigned steps)
{
    struct cache *cache = refetcher->cache;
    for (; steps > 0 && !job->fetching && disks_writes_waiting(&cache->disks) == 0; steps--) {
        if (!job->wanted)
            job->wanted = delayed_take(cache->delayed);
        if (!job->wanted)
            break;
        enum progress progress =
            job->object ? store_slice(refetcher, job) : store_head(refetcher, job);
        if (progress == JOB_WAITS)
            break;
        if (progress == JOB_DONE)
            end_job(job);
    }
    return steps;
}

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct refetcher *refetcher = context;
    unsigned steps = STEPS_PER_TICK;
    bool busy = false;
    for (struct job *job = refetcher->jobs; job < refetcher->jobs + MAX_JOBS; job++) {
        steps = run_job(refetcher, job, steps);
        busy |= job->wanted != NULL;
        /* Nothing less wanted is taken up while this one waits for its turn. */
        if (job->wanted && !job->fetching && !job->object && !job->has_fetched_head)
            break;
    }
    busy |= steps < STEPS_PER_TICK || disks_writes_waiting(&refetcher->cache->disks) > 0;
    timer_start(refetcher->timer, busy ? BUSY_TICK_MS : IDLE_TICK_MS);
}

static void set_up(void *context)
{
    struct refetcher *refetcher = context;
    refetcher->timer = evtimer_new(loop_base(refetcher->worker->loop), on_tick, refetcher);
    timer_start(refetcher->timer, IDLE_TICK_MS);
}

struct refetcher *refetcher_start(struct worker *worker)
{
    struct refetcher *refetcher = must_zalloc(sizeof *refetcher);
    refetcher->worker = worker;
    refetcher->cache = worker->shared.cache;
    loop_call(worker->loop, set_up, refetcher);
    return refetcher;
}

static void tear_down(void *timer)
{
    event_free(timer);
}

void refetcher_stop(struct refetcher *refetcher)
{
    loop_call(refetcher->worker->loop, tear_down, refetcher->timer);
}

void refetcher_free(struct refetcher *refetcher)
{
    for (size_t i = 0; i < MAX_JOBS; i++)
        end_job(&refetcher->jobs[i]);
    free(refetcher);
}
