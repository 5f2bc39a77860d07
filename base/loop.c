#include "base/loop.h"

#include "base/log.h"
#include "base/thread.h"

#include <assert.h>
#include <errno.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct loop {
    char *thread_name;
    struct event_base *base;
    int bell; /* an eventfd */
    struct event *bell_event;
    _Atomic(struct task *) newest_task; /* the mailbox, linked towards the oldest */
    atomic_uint visitors;               /* other threads inside loop_post or loop_stop */
    atomic_bool stopping;
    pthread_t thread;
    atomic_bool joinable;

    pthread_mutex_t lock; /* over the rest, which serves loop_call */
    pthread_cond_t call_ended;
    bool running;
    unsigned calls;
};

struct call {
    struct task task;
    struct loop *loop;
    void (*function)(void *);
    void *argument;
    bool ended;
};

static _Thread_local struct loop *this_threads_loop;

/* Runs one batch. What these tasks post waits for the next, so that I/O gets its turn. */
static void run_tasks(struct loop *loop)
{
    if (!atomic_load(&loop->newest_task))
        return;
    struct task *oldest = NULL;
    struct task *next;
    for (struct task *task = atomic_exchange(&loop->newest_task, NULL); task; task = next) {
        next = task->next;
        task->next = oldest;
        oldest = task;
    }
    for (struct task *task = oldest; task; task = next) {
        next = task->next;
        task->run(task);
    }
}

static void on_bell(UNUSED evutil_socket_t fd, UNUSED short what, void *loop)
{
    run_tasks(loop);
}

struct loop *loop_new(const char *thread_name)
{
    struct loop *loop = must_zalloc(sizeof *loop);
    loop->thread_name = must_strdup(thread_name);
    pthread_mutex_init(&loop->lock, NULL);
    pthread_cond_init(&loop->call_ended, NULL);

    struct event_config *config = event_config_new();
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
    event_config_require_features(config, EV_FEATURE_ET);
    loop->base = event_base_new_with_config(config);
    event_config_free(config);
    loop->bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (!loop->base || loop->bell < 0) {
        log_error("cannot make the event loop %s: %s", thread_name, strerror(errno));
        abort();
    }
    /* Edge-triggered, so the bell never has to be read. */
    loop->bell_event =
        event_new(loop->base, loop->bell, EV_READ | EV_PERSIST | EV_ET, on_bell, loop);
    event_add(loop->bell_event, NULL);
    return loop;
}

static void mark_running(struct loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    loop->running = true;
    pthread_mutex_unlock(&loop->lock);
}

/* Fails while a loop_call waits, as it would then wait for ever. */
static bool mark_ended(struct loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    bool ended = loop->calls == 0;
    loop->running = !ended;
    pthread_mutex_unlock(&loop->lock);
    return ended;
}

void loop_run(struct loop *loop)
{
    struct loop *outer = this_threads_loop;
    this_threads_loop = loop;
    mark_running(loop);
    while (!atomic_load(&loop->stopping)) {
        int patience = atomic_load(&loop->newest_task) ? EVLOOP_NONBLOCK : 0;
        event_base_loop(loop->base, EVLOOP_ONCE | patience);
        run_tasks(loop);
    }
    do
        run_tasks(loop);
    while (!mark_ended(loop));
    atomic_store(&loop->stopping, false);
    this_threads_loop = outer;
}

static void *run_thread(void *loop)
{
    loop_run(loop);
    return NULL;
}

void loop_start(struct loop *loop)
{
    assert(!loop->joinable);
    mark_running(loop);
    loop->thread = thread_start(loop->thread_name, run_thread, loop);
    loop->joinable = true;
}

static void join(struct loop *loop)
{
    pthread_join(loop->thread, NULL);
    loop->joinable = false;
    atomic_store(&loop->stopping, false);
}

void loop_stop(struct loop *loop)
{
    if (this_threads_loop == loop) {
        atomic_store(&loop->stopping, true);
        return;
    }
    bool joinable = loop->joinable;
    atomic_fetch_add(&loop->visitors, 1);
    atomic_store(&loop->stopping, true);
    eventfd_write(loop->bell, 1);
    atomic_fetch_sub(&loop->visitors, 1);
    if (joinable)
        join(loop);
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;
    if (loop->joinable)
        loop_stop(loop);
    /* The last task can run before its poster has rung the bell. */
    while (atomic_load(&loop->visitors))
        sched_yield();
    event_free(loop->bell_event);
    event_base_free(loop->base);
    close(loop->bell);
    pthread_cond_destroy(&loop->call_ended);
    pthread_mutex_destroy(&loop->lock);
    free(loop->thread_name);
    free(loop);
}

struct event_base *loop_base(struct loop *loop)
{
    return loop->base;
}

/* Returns whether the mailbox was empty. */
static bool push(struct loop *loop, struct task *task)
{
    struct task *newest = atomic_load_explicit(&loop->newest_task, memory_order_relaxed);
    do
        task->next = newest;
    while (!atomic_compare_exchange_weak(&loop->newest_task, &newest, task));
    return !newest;
}

void loop_post(struct loop *loop, struct task *task)
{
    if (this_threads_loop == loop) {
        push(loop, task);
        return;
    }
    atomic_fetch_add(&loop->visitors, 1);
    if (push(loop, task))
        eventfd_write(loop->bell, 1);
    atomic_fetch_sub(&loop->visitors, 1);
}

static void run_call(struct task *task)
{
    struct call *call = CONTAINER_OF(task, struct call, task);
    struct loop *loop = call->loop;
    call->function(call->argument);
    pthread_mutex_lock(&loop->lock);
    call->ended = true;
    loop->calls--;
    pthread_cond_broadcast(&loop->call_ended);
    pthread_mutex_unlock(&loop->lock);
}

void loop_call(struct loop *loop, void (*function)(void *), void *argument)
{
    struct call call = {{.run = run_call}, loop, function, argument, false};
    pthread_mutex_lock(&loop->lock);
    bool direct = this_threads_loop == loop || !loop->running;
    if (!direct) {
        loop->calls++;
        loop_post(loop, &call.task);
        while (!call.ended)
            pthread_cond_wait(&loop->call_ended, &loop->lock);
    }
    pthread_mutex_unlock(&loop->lock);
    if (direct)
        function(argument);
}

void timer_start(struct event *timer, int64_t delay_ms)
{
    delay_ms = MAX(delay_ms, 0);
    event_add(timer, &(struct timeval){delay_ms / 1000, delay_ms % 1000 * 1000});
}
