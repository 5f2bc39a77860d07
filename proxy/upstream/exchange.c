/* The life of an exchange. Everything that can run an event does so inside a turn, between
 * begin_turn and end_turn, and an exchange that is closed meanwhile is freed when the turn ends. */
#include "proxy/upstream/exchange_state.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/net/soon.h"
#include "proxy/upstream/connector.h"
#include "proxy/upstream/destination.h"
#include "proxy/upstream/pool.h"
#include "proxy/upstream/reserve.h"
#include "proxy/upstream/reuse.h"
#include "proxy/upstream/upload_drain.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HEALTH_POLL_MS 250

static void drop_connection(struct exchange *exchange)
{
    if (exchange->connector)
        connector_cancel(exchange->connector);
    /* A proxy takes a plain close for a half-close, and would go on fetching for nobody. */
    if (exchange->stream && exchange->hop.is_proxy && exchange->phase != PHASE_OVER)
        stream_abort(exchange->stream);
    else if (exchange->stream)
        stream_close(exchange->stream);
    exchange->connector = NULL;
    exchange->stream = NULL;
}

void exchange_fail(struct exchange *exchange, enum exchange_failure failure, const char *format,
                   ...)
{
    static const enum counter counters[] = {
        [EXCHANGE_FORBIDDEN] = COUNTER_UPSTREAM_FORBIDDEN,
        [EXCHANGE_UNREACHABLE] = COUNTER_UPSTREAM_UNREACHABLE,
        [EXCHANGE_TIMED_OUT] = COUNTER_UPSTREAM_TIMED_OUT,
        [EXCHANGE_BROKEN] = COUNTER_UPSTREAM_BROKEN,
        [EXCHANGE_MALFORMED] = COUNTER_UPSTREAM_MALFORMED,
    };
    struct error reason;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(reason.text, sizeof reason.text, format, arguments);
    va_end(arguments);
    char *cause = must_format(strchr(exchange->host_name, ':') ? "[%s]:%u: %s" : "%s:%u: %s",
                              exchange->host_name, exchange->hop.port, reason.text);
    count(counters[failure]);
    drop_connection(exchange);
    exchange->phase = PHASE_OVER;
    exchange->events->on_failure(exchange->context, failure, cause);
    free(cause);
}

void exchange_become_tunnel(struct exchange *exchange, const struct http_head *response,
                            struct span early)
{
    struct stream *stream = exchange->stream;
    stream_read_ahead(stream, exchange->hop.keyed);
    stream_watch_read(stream, false);
    stream_watch_write(stream, false);
    exchange->stream = NULL;
    exchange->phase = PHASE_OVER;
    exchange->events->on_tunnel(exchange->context, response, stream, early);
}

static int64_t patience_ms(const struct exchange *exchange)
{
    const struct config *config = exchange->upstreams->config;
    if (exchange->phase == PHASE_CONNECTING)
        return exchange->hop.connect_ms ? exchange->hop.connect_ms : config->connect_timeout;
    if (exchange->phase == PHASE_HEAD && exchange->hop.silence_ms)
        return exchange->hop.silence_ms;
    return exchange->body_silence_ms ? exchange->body_silence_ms : config->upstream_timeout;
}

/* Progress only notes the time, and the timer catches up when it fires. */
static void arm_patience(struct exchange *exchange)
{
    int64_t left_ms = exchange->progress_ms + patience_ms(exchange) - clock_steady_ms();
    if (exchange->hop.unresponsive)
        left_ms = MIN(left_ms, HEALTH_POLL_MS);
    timer_start(exchange->patience_timer, MAX(left_ms, 1));
}

static void enter_phase(struct exchange *exchange, enum exchange_phase phase)
{
    exchange->phase = phase;
    exchange->progress_ms = clock_steady_ms();
    arm_patience(exchange);
}

static bool waits_for_our_side(const struct exchange *exchange)
{
    return exchange->paused || exchange_is_held_back(exchange) ||
           (exchange->phase == PHASE_HEAD && exchange->writer.state == WRITING_STARVED);
}

static void update_watches(struct exchange *exchange)
{
    if (!exchange->stream)
        return;
    bool running = exchange->phase != PHASE_OVER;
    stream_watch_read(exchange->stream, running && !exchange->paused);
    stream_watch_write(exchange->stream, running && exchange->writer.state == WRITING_BLOCKED);
}

static void destroy(struct exchange *exchange)
{
    text_free(&exchange->input);
    free(exchange);
}

static struct exchange *begin_turn(void *context)
{
    struct exchange *exchange = context;
    exchange->in_turn = true;
    return exchange;
}

static void end_turn(struct exchange *exchange)
{
    exchange->in_turn = false;
    if (exchange->closed)
        destroy(exchange);
    else
        update_watches(exchange);
}

static void check_upload(struct exchange *exchange)
{
    const struct upload *upload = exchange->writer.upload;
    if (!upload || exchange->phase == PHASE_OVER)
        return;
    if (upload_is_cut(upload) && exchange->phase == PHASE_BODY)
        exchange->writer.state = WRITING_STOPPED;
    else if (upload_is_cut(upload))
        exchange_fail(exchange, EXCHANGE_BROKEN, "the client did not finish its request");
    else if (!exchange->writer.has_sent && !upload_is_intact(upload))
        exchange_fail(exchange, EXCHANGE_BROKEN, "the request's body cannot be sent twice");
}

/* A failed write is left for the reader to report, as a response may have come before it. */
static void transfer(struct exchange *exchange, bool readable)
{
    check_upload(exchange);
    enum exchange_phase phase = exchange->phase;
    if (phase != PHASE_HEAD && phase != PHASE_BODY)
        return;
    bool progressed = waits_for_our_side(exchange);
    progressed |= request_writer_send(&exchange->writer, exchange->stream);
    progressed |= response_read(exchange, readable);
    if (phase == PHASE_HEAD && exchange->phase == PHASE_BODY)
        enter_phase(exchange, PHASE_BODY);
    else if (progressed)
        exchange->progress_ms = clock_steady_ms();
}

static void on_stream(void *context, short events)
{
    struct exchange *exchange = begin_turn(context);
    transfer(exchange, events & EV_READ);
    end_turn(exchange);
}

static void on_wake(evutil_socket_t fd UNUSED, short events UNUSED, void *argument)
{
    on_stream(argument, 0);
}

static void check_patience(struct exchange *exchange)
{
    if (waits_for_our_side(exchange))
        exchange->progress_ms = clock_steady_ms();
    int64_t silent_ms = clock_steady_ms() - exchange->progress_ms;
    const char *activity = exchange->phase == PHASE_HEAD ? "waiting for the response"
                                                         : "waiting for the rest of the body";
    if (exchange->connector)
        activity = connector_activity(exchange->connector);
    /* Bytes that are still coming outweigh what the health check believes. */
    bool presumed_dead = exchange->hop.unresponsive && atomic_load(exchange->hop.unresponsive) &&
                         silent_ms >= HEALTH_POLL_MS / 2;
    if (silent_ms >= patience_ms(exchange))
        exchange_fail(exchange, EXCHANGE_TIMED_OUT, "timed out after %" PRId64 " ms while %s",
                      patience_ms(exchange), activity);
    else if (presumed_dead)
        exchange_fail(exchange, EXCHANGE_TIMED_OUT, "found unresponsive while %s", activity);
    else
        arm_patience(exchange);
}

static void on_patience_timer(evutil_socket_t fd UNUSED, short events UNUSED, void *argument)
{
    struct exchange *exchange = begin_turn(argument);
    if (exchange->phase != PHASE_OVER)
        check_patience(exchange);
    end_turn(exchange);
}

static void attach(struct exchange *exchange, struct stream *stream)
{
    exchange->stream = stream;
    exchange->remote = *stream_remote(stream);
    stream_set_handler(stream, on_stream, exchange);
    stream_throttle(stream, exchange->wan_rate, exchange->wan_priority);
    /* The body may have to wait long for room, and should do so in the kernel. */
    stream_read_ahead(stream, false);
    enter_phase(exchange, PHASE_HEAD);
}

static void on_connected(void *context, struct stream *stream)
{
    struct exchange *exchange = begin_turn(context);
    exchange->connector = NULL;
    attach(exchange, stream);
    if (exchange->bare)
        exchange_become_tunnel(exchange, NULL, (struct span){0});
    else
        transfer(exchange, false);
    end_turn(exchange);
}

static void on_connector_failure(void *context, enum exchange_failure failure, const char *reason)
{
    struct exchange *exchange = begin_turn(context);
    exchange->connector = NULL;
    exchange_fail(exchange, failure, "%s", reason);
    end_turn(exchange);
}

static void connect_anew(struct exchange *exchange)
{
    static const struct connector_events events = {on_connected, on_connector_failure};
    exchange->connector = connector_start(exchange->upstreams, &exchange->hop, &events, exchange);
    enter_phase(exchange, PHASE_CONNECTING);
}

void exchange_lose_connection(struct exchange *exchange, const char *reason)
{
    if (!exchange->may_resend) {
        exchange_fail(exchange, EXCHANGE_BROKEN, "the connection ended before %s: %s",
                      exchange->phase == PHASE_HEAD ? "a response came" : "the body did", reason);
        return;
    }
    exchange->may_resend = false;
    exchange->warm = false;
    count(COUNTER_UPSTREAM_RESENT);
    reserve_doubt(exchange->upstreams->reserve, &exchange->hop);
    drop_connection(exchange);
    request_writer_rewind(&exchange->writer);
    connect_anew(exchange);
}

/* A parent does nothing for a CONNECT that outlasts the connection, so that may go again too. */
static bool is_repeatable(const struct exchange *exchange)
{
    return !exchange->writer.upload && (http_method_is_idempotent(exchange->method) ||
                                        (exchange->method == METHOD_CONNECT &&
                                         (exchange->hop.keyed || exchange->hop.is_proxy)));
}

static struct stream *take_idle_connection(struct exchange *exchange, bool repeatable)
{
    struct upstreams *upstreams = exchange->upstreams;
    struct stream *stream =
        pool_take(upstreams->pool, &exchange->hop, repeatable ? INT64_MAX : POOL_JUST_USED_MS);
    if (stream)
        return stream;
    enum reserve_use use = RESERVE_FOR_ONE_CHANCE;
    if (repeatable)
        use = exchange->method == METHOD_CONNECT ? RESERVE_FOR_TUNNEL : RESERVE_FOR_REQUEST;
    return reserve_take(upstreams->reserve, &exchange->hop, use, upstreams->loop, &exchange->warm);
}

static bool send_on_pooled_connection(struct exchange *exchange)
{
    bool repeatable = is_repeatable(exchange);
    struct stream *stream = take_idle_connection(exchange, repeatable);
    if (!stream)
        return false;
    struct error cause;
    if (!exchange->hop.trusted &&
        !destination_allows_address(exchange->upstreams->config, stream_remote(stream),
                                    DESTINATION_HTTP, &cause)) {
        stream_close(stream); /* a reload has ruled it out */
        return false;
    }
    count(COUNTER_UPSTREAM_REUSED);
    exchange->may_resend = repeatable;
    attach(exchange, stream);
    request_writer_send(&exchange->writer, stream);
    update_watches(exchange);
    return true;
}

struct exchange *exchange_start(struct upstreams *upstreams, const struct exchange_request *request,
                                const struct exchange_events *events, void *context)
{
    struct event_base *base = loop_base(upstreams->loop);
    struct span host = request->hop.host;
    struct exchange *exchange = must_alloc(sizeof *exchange + host.len + 1);
    *exchange = (struct exchange){
        .upstreams = upstreams,
        .events = events,
        .context = context,
        .hop = request->hop,
        .method = request->method,
        .upgrade = request->upgrade,
        .bare = request->head.len == 0,
        .reusable = request_allows_reuse(request->head),
        .wake_timer = evtimer_new(base, on_wake, exchange),
        .patience_timer = evtimer_new(base, on_patience_timer, exchange),
    };
    memcpy(exchange->host_name, host.at, host.len);
    exchange->host_name[host.len] = '\0';
    exchange->hop.host.at = exchange->host_name;
    exchange->hop.tunnel = exchange->bare;
    request_writer_init(&exchange->writer, request, exchange->wake_timer);

    const struct upload *upload = exchange->writer.upload;
    if (upload && (upload_is_cut(upload) || !upload_is_intact(upload)))
        run_soon(exchange->wake_timer); /* for check_upload to fail it */
    else if (exchange->bare || !send_on_pooled_connection(exchange))
        connect_anew(exchange);
    return exchange;
}

void exchange_resume(struct exchange *exchange)
{
    if (!exchange->paused)
        return;
    exchange->paused = false;
    exchange->progress_ms = clock_steady_ms();
    run_soon(exchange->wake_timer);
}

void exchange_limit_body_silence(struct exchange *exchange, int64_t silence_ms)
{
    exchange->body_silence_ms = silence_ms;
}

void exchange_close(struct exchange *exchange)
{
    if (exchange->stream && exchange->reusable && response_skip_to_end(exchange)) {
        stream_throttle(exchange->stream, NULL, WAN_ORDINARY);
        struct upstreams *upstreams = exchange->upstreams;
        if (!reserve_give(upstreams->reserve, &exchange->hop, exchange->stream, upstreams->loop,
                          exchange->warm))
            pool_put(upstreams->pool, &exchange->hop, exchange->stream);
        exchange->stream = NULL;
    }
    drop_connection(exchange);
    request_writer_free(&exchange->writer);
    event_free(exchange->wake_timer);
    event_free(exchange->patience_timer);
    exchange->phase = PHASE_OVER;
    exchange->closed = true;
    if (!exchange->in_turn)
        destroy(exchange);
}

const struct address *exchange_remote(const struct exchange *exchange)
{
    return &exchange->remote;
}

bool exchange_has_sent(const struct exchange *exchange)
{
    return exchange->writer.has_sent;
}
