#include "proxy/server/listener.h"

#include "base/clock.h"
#include "base/descriptors.h"
#include "base/log.h"
#include "base/net/socket.h"
#include "proxy/client/client.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ACCEPTS_PER_TURN 64
#define MAX_RESERVED_DESCRIPTORS 1024
#define PAUSE_MS 100
#define WARNING_INTERVAL_MS 60000

struct listener {
    int fd;
    bool secure;
    struct worker **workers;
    size_t worker_count;
    size_t next_worker;
    struct event *readable;
    struct event *pause;
    int64_t warned_ms;
};

struct arrival {
    struct task task;
    struct worker *worker;
    int fd;
    bool secure;
    struct address remote;
};

static void on_arrival(struct task *task)
{
    struct arrival *arrival = CONTAINER_OF(task, struct arrival, task);
    SSL_CTX *tls = arrival->secure ? arrival->worker->settings->listener_tls : NULL;
    client_start(arrival->worker, arrival->fd, tls, &arrival->remote);
    free(arrival);
}

static void deal(struct listener *listener, int fd, const struct sockaddr *remote)
{
    struct arrival *arrival = must_alloc(sizeof *arrival);
    *arrival = (struct arrival){
        .task.run = on_arrival,
        .worker = listener->workers[listener->next_worker++ % listener->worker_count],
        .fd = fd,
        .secure = listener->secure,
        .remote = address_from_socket(remote),
    };
    loop_post(arrival->worker->loop, &arrival->task);
}

/* The socket stays readable while descriptors are short, so trying on would spin. */
static void pause_accepting(struct listener *listener, int cause)
{
    int64_t now_ms = clock_steady_ms();
    if (now_ms - listener->warned_ms >= WARNING_INTERVAL_MS) {
        listener->warned_ms = now_ms;
        log_warning("cannot accept connections: %s; new clients wait until some have closed",
                    strerror(cause));
    }
    event_del(listener->readable);
    timer_start(listener->pause, PAUSE_MS);
}

/* Clients that took every descriptor would leave none to fetch for them. The kernel gives out the
 * lowest that is free, so a descriptor's number says how many are in use. */
static int first_reserved_descriptor(void)
{
    int limit = descriptors_limit();
    return limit - MIN(limit / 8, MAX_RESERVED_DESCRIPTORS);
}

static void on_pause_over(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct listener *listener = context;
    if (descriptors_next(listener->fd) < first_reserved_descriptor())
        event_add(listener->readable, NULL);
    else
        pause_accepting(listener, EMFILE);
}

static void on_readable(evutil_socket_t listening, UNUSED short events, void *context)
{
    int reserved = first_reserved_descriptor();
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        struct address remote;
        socklen_t size = sizeof remote;
        int fd = accept4(listening, &remote.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0) {
            if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM)
                pause_accepting(context, errno);
            return;
        }
        deal(context, fd, &remote.any);
        if (fd >= reserved) {
            pause_accepting(context, EMFILE);
            return;
        }
    }
}

struct listener *listener_bind(const struct address *address, bool secure, struct error *error)
{
    int fd = socket_listen(address, error);
    if (fd < 0)
        return NULL;
    struct listener *listener = must_alloc(sizeof *listener);
    *listener = (struct listener){.fd = fd, .secure = secure};
    return listener;
}

static void watch(void *context)
{
    struct listener *listener = context;
    struct event_base *base = loop_base(listener->workers[0]->loop);
    listener->readable = event_new(base, listener->fd, EV_READ | EV_PERSIST, on_readable, listener);
    listener->pause = evtimer_new(base, on_pause_over, listener);
    event_add(listener->readable, NULL);
}

void listener_start(struct listener *listener, struct worker **workers, size_t worker_count)
{
    listener->workers = workers;
    listener->worker_count = worker_count;
    loop_call(workers[0]->loop, watch, listener);
}

static void unwatch(void *context)
{
    struct listener *listener = context;
    event_free(listener->readable);
    event_free(listener->pause);
}

void listener_close(struct listener *listener)
{
    if (listener->workers)
        loop_call(listener->workers[0]->loop, unwatch, listener);
    close(listener->fd);
    free(listener);
}
