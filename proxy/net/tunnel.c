#include "proxy/net/tunnel.h"

#include "base/clock.h"
#include "base/metrics/counters.h"

#include <stdlib.h>

#define RELAY_SIZE (64 * KIB)
#define CROWDED_RELAY_SIZE (4 * KIB)
#define RELAYS_PER_TURN 8

/* One direction. It holds bytes only while `to` is full, so an idle tunnel has no buffer. */
struct flow {
    struct stream *from, *to;
    struct account *account;
    struct text backlog;
    size_t backlog_sent;
    uint64_t delivered;
    bool ended;
};

struct tunnel {
    struct flow to_client, to_upstream;
    struct event *idle_timer;
    int64_t idle_ms;
    int64_t moved_ms;
    void (*on_end)(void *context, bool clean);
    void *context;
};

/* How much of `data` went, or STREAM_FAILED. */
static ssize_t deliver(struct flow *flow, struct span data)
{
    ssize_t written = stream_write(flow->to, &(struct iovec){(void *)data.at, data.len}, 1);
    if (written < 0)
        return written == STREAM_AGAIN ? 0 : written;
    flow->delivered += (size_t)written;
    return written;
}

static void keep_backlog(struct flow *flow, struct span data)
{
    text_add(&flow->backlog, data);
    account_charge(flow->account, RESOURCE_BYTES, data.len);
}

static void free_backlog(struct flow *flow)
{
    account_refund(flow->account, RESOURCE_BYTES, flow->backlog.len);
    text_free(&flow->backlog);
    flow->backlog_sent = 0;
}

static bool flush_backlog(struct flow *flow)
{
    if (flow->backlog.len == 0)
        return true;
    ssize_t written = deliver(flow, span_skip(text_span(&flow->backlog), flow->backlog_sent));
    if (written < 0)
        return false;
    flow->backlog_sent += (size_t)written;
    if (flow->backlog_sent == flow->backlog.len)
        free_backlog(flow);
    return true;
}

static bool can_read(const struct flow *flow)
{
    return !flow->ended && flow->backlog.len == 0;
}

static bool relay(struct flow *flow)
{
    char buffer[RELAY_SIZE];
    size_t size =
        account_is_crowded(flow->account, RESOURCE_BYTES) ? CROWDED_RELAY_SIZE : RELAY_SIZE;
    for (int i = 0; i < RELAYS_PER_TURN && can_read(flow); i++) {
        ssize_t got = stream_read(flow->from, buffer, size);
        if (got < 0)
            return got == STREAM_AGAIN;
        if (got == STREAM_END) {
            flow->ended = true;
            stream_end_writing(flow->to);
            break;
        }
        struct span data = {buffer, (size_t)got};
        ssize_t written = deliver(flow, data);
        if (written < 0)
            return false;
        if (written < got)
            keep_backlog(flow, span_skip(data, (size_t)written));
    }
    return true;
}

static void watch(const struct flow *flow, bool running)
{
    stream_watch_read(flow->from, running && can_read(flow));
    stream_watch_write(flow->to, running && flow->backlog.len > 0);
}

static void watch_both(const struct tunnel *tunnel, bool running)
{
    watch(&tunnel->to_client, running);
    watch(&tunnel->to_upstream, running);
}

static void end(struct tunnel *tunnel, bool clean)
{
    watch_both(tunnel, false);
    event_del(tunnel->idle_timer);
    tunnel->on_end(tunnel->context, clean);
}

/* `inbound` reads from the stream that is ready, and `outbound` writes to it. */
static void serve(struct tunnel *tunnel, struct flow *inbound, struct flow *outbound, short events)
{
    tunnel->moved_ms = clock_steady_ms();
    bool sound = (!(events & EV_WRITE) || flush_backlog(outbound)) &&
                 (!(events & EV_READ) || relay(inbound));
    if (!sound || (inbound->ended && outbound->ended))
        end(tunnel, sound);
    else
        watch_both(tunnel, true);
}

static void on_client(void *context, short events)
{
    struct tunnel *tunnel = context;
    serve(tunnel, &tunnel->to_upstream, &tunnel->to_client, events);
}

static void on_upstream(void *context, short events)
{
    struct tunnel *tunnel = context;
    serve(tunnel, &tunnel->to_client, &tunnel->to_upstream, events);
}

static void on_idle_timer(evutil_socket_t fd UNUSED, short events UNUSED, void *argument)
{
    struct tunnel *tunnel = argument;
    if (stream_is_held_back(tunnel->to_client.from))
        tunnel->moved_ms = clock_steady_ms();
    int64_t left_ms = tunnel->moved_ms + tunnel->idle_ms - clock_steady_ms();
    if (left_ms > 0)
        timer_start(tunnel->idle_timer, left_ms);
    else
        end(tunnel, false);
}

static struct flow flow_between(struct stream *from, struct tunnel_side to, struct account *account)
{
    struct flow flow = {.from = from, .to = to.stream, .account = account};
    keep_backlog(&flow, to.send_first);
    return flow;
}

struct tunnel *tunnel_start(struct loop *loop, struct account *account, struct tunnel_side client,
                            struct tunnel_side upstream, int64_t idle_ms,
                            void (*on_end)(void *context, bool clean), void *context)
{
    struct tunnel *tunnel = must_alloc(sizeof *tunnel);
    *tunnel = (struct tunnel){
        .to_client = flow_between(upstream.stream, client, account),
        .to_upstream = flow_between(client.stream, upstream, account),
        .idle_timer = evtimer_new(loop_base(loop), on_idle_timer, tunnel),
        .idle_ms = idle_ms,
        .moved_ms = clock_steady_ms(),
        .on_end = on_end,
        .context = context,
    };
    stream_set_handler(client.stream, on_client, tunnel);
    stream_set_handler(upstream.stream, on_upstream, tunnel);
    watch_both(tunnel, true);
    timer_start(tunnel->idle_timer, idle_ms);
    count(COUNTER_TUNNELS_OPEN);
    return tunnel;
}

uint64_t tunnel_bytes_to_client(const struct tunnel *tunnel)
{
    return tunnel->to_client.delivered;
}

void tunnel_free(struct tunnel *tunnel)
{
    watch_both(tunnel, false);
    event_free(tunnel->idle_timer);
    free_backlog(&tunnel->to_client);
    free_backlog(&tunnel->to_upstream);
    free(tunnel);
    count_add(COUNTER_TUNNELS_OPEN, -1);
}
