#include "proxy/server/worker_thread.h"

#include "base/clock.h"
#include "proxy/background/poller.h"
#include "proxy/cache/purged_slices.h"
#include "proxy/client/client.h"
#include "proxy/client/request.h"
#include "proxy/fetch/fetch.h"
#include "proxy/net/lender.h"
#include "proxy/upstream/exchange.h"
#include "proxy/upstream/upstreams.h"

#include <stdlib.h>

/* Deadlines are found by a sweep, which spares every request its timer operations. */
#define TICK_MS USE_BATCH_MS

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct worker *worker = context;
    worker_report_batch(worker);
    site_tally_merge(&worker->saved);
    clients_enforce_deadlines(worker, clock_steady_ms());
    if (worker->closing)
        return;
    fetches_tend(worker, clock_steady_ms());
    purged_slices_expire(worker->shared.cache, clock_steady_ms());
    poll_due_leases(worker, clock_steady_ms());
}

static void set_up(void *context)
{
    struct worker *worker = context;
    const struct worker_parts *shared = &worker->shared;
    worker->upstreams = upstreams_new(worker->loop, worker->settings->config, shared->upstream_tls);
    worker->upstreams->keyed_tls = worker->settings->keyed_tls;
    worker->upstreams->reserve = worker->settings->reserve;
    worker->lender = lender_new();
    worker->waiters = wait_queue_new(worker->loop);
    if (shared->access_log)
        worker->log = access_buffer_new(shared->access_log, worker->loop);
    worker->tick = event_new(loop_base(worker->loop), -1, EV_PERSIST, on_tick, worker);
    timer_start(worker->tick, TICK_MS);
}

struct worker *worker_start(const struct worker_parts *shared, const struct settings *settings)
{
    struct worker *worker = must_zalloc(sizeof *worker);
    worker->shared = *shared;
    worker->settings = settings_copy(settings);
    worker->loop = loop_new("worker");
    loop_start(worker->loop);
    loop_call(worker->loop, set_up, worker);
    return worker;
}

struct adoption {
    struct worker *worker;
    const struct settings *settings;
};

static void adopt(void *context)
{
    const struct adoption *adoption = context;
    struct worker *worker = adoption->worker;
    settings_release(worker->settings);
    worker->settings = settings_copy(adoption->settings);
    worker->upstreams->config = worker->settings->config;
    worker->upstreams->keyed_tls = worker->settings->keyed_tls;
    clients_check_access(worker);
}

void worker_adopt(struct worker *worker, const struct settings *settings)
{
    loop_call(worker->loop, adopt, &(struct adoption){worker, settings});
}

static void drain(void *context)
{
    struct worker *worker = context;
    worker->draining = true;
    clients_drain(worker);
}

void worker_drain(struct worker *worker)
{
    loop_call(worker->loop, drain, worker);
}

static void close_all(void *context)
{
    struct worker *worker = context;
    worker->closing = true;
    clients_close(worker);
    fetches_abandon(worker);
}

void worker_close_all(struct worker *worker)
{
    loop_call(worker->loop, close_all, worker);
}

struct idle_question {
    struct worker *worker;
    bool idle;
};

static void answer_idle(void *context)
{
    struct idle_question *question = context;
    question->idle = LIST_EMPTY(&question->worker->fetches);
}

bool worker_is_idle(struct worker *worker)
{
    struct idle_question question = {.worker = worker};
    loop_call(worker->loop, answer_idle, &question);
    return question.idle;
}

static void tear_down(void *context)
{
    struct worker *worker = context;
    worker_report_batch(worker);
    event_free(worker->tick);
    wait_queue_free(worker->waiters);
    upstreams_free(worker->upstreams);
    lender_free(worker->lender);
    if (worker->log)
        access_buffer_free(worker->log);
    requests_free_pool(worker);
    settings_release(worker->settings);
}

void worker_stop(struct worker *worker)
{
    loop_call(worker->loop, tear_down, worker);
    loop_stop(worker->loop);
    loop_free(worker->loop);
    free(worker);
}
