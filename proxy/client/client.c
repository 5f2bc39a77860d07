#include "proxy/client/client.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/metrics/counters.h"
#include "proxy/client/request.h"
#include "proxy/net/psk.h"
#include "proxy/net/tls.h"

#include <stdlib.h>
#include <string.h>

#define MAX_PIPELINE 32
#define MAX_LONE_ACKS 8
#define LINGER_MS 2000
#define REFUSAL_LOG_INTERVAL_MS 60000
#define DRAIN_IDLE_MS 100 /* for a request that is on its way when a drain begins */

static void destroy(struct client *client, bool reset)
{
    for (struct request *request; (request = STAILQ_FIRST(&client->requests));) {
        STAILQ_REMOVE_HEAD(&client->requests, link);
        reset |= request_cut_is_invisible(request);
        request_free(request);
    }
    if (reset)
        stream_abort(client->stream);
    else
        stream_close(client->stream);
    text_free(&client->input);
    client_close_account(client);
    LIST_REMOVE(client, link);
    atomic_fetch_sub(client->worker->shared.client_count, 1);
    count_add(COUNTER_CONNECTIONS, -1);
    free(client);
}

/* Closing with input unread would send a reset, which can destroy the response on its way. */
static void linger(struct client *client)
{
    for (struct request *request; (request = STAILQ_FIRST(&client->requests));) {
        STAILQ_REMOVE_HEAD(&client->requests, link);
        request_free(request);
    }
    if (client->input_ended) {
        destroy(client, false);
        return;
    }
    client->lingering = true;
    client->active_ms = client->now_ms;
    text_free(&client->input);
    client_update_charge(client);
    stream_end_writing(client->stream);
    stream_watch_write(client->stream, false);
    stream_watch_read(client->stream, true);
}

static struct request *last_request(const struct client *client)
{
    if (STAILQ_EMPTY(&client->requests))
        return NULL;
    return CONTAINER_OF(client->requests.stqh_last, struct request, link.stqe_next);
}

static struct request *add_request(struct client *client)
{
    struct request *request = request_new(client);
    STAILQ_INSERT_TAIL(&client->requests, request, link);
    client->request_count++;
    client->scanned = 0;
    client->head_started_ms = 0;
    return request;
}

static bool takes_another_request(struct client *client, struct span input)
{
    const struct request *last = last_request(client);
    if (client->takes_no_more || !input.len)
        return false;
    return !last || (client->request_count < MAX_PIPELINE && !last->runs_alone &&
                     !client_is_crowded(client));
}

static bool take_request(struct client *client, struct span *input)
{
    while (input->len && (*input->at == '\r' || *input->at == '\n'))
        *input = span_skip(*input, 1);
    if (!input->len)
        return false;
    struct span window = {input->at, MIN(input->len, HTTP_MAX_HEAD)};
    size_t size = http_head_size(window, &client->scanned);
    if (!size && window.len < HTTP_MAX_HEAD) {
        if (!client->head_started_ms)
            client->head_started_ms = client->now_ms;
        return false;
    }
    struct request *request = add_request(client);
    if (size)
        request_parse(request, (struct span){input->at, size});
    else
        request_reject(request, http_oversized_request(window));
    count_add(COUNTER_REQUESTS, !request->wants_filler);
    *input = span_skip(*input, size);
    request->keep_alive &= !client->worker->draining;
    client->takes_no_more = !request->keep_alive;
    /* The first runs in its turn. The others start now, so that their reads travel together. */
    if (client->request_count > 1)
        request_run(request);
    return true;
}

/* False if the connection is over, and has been dealt with. */
static bool retire_first(struct client *client)
{
    struct request *first = STAILQ_FIRST(&client->requests);
    if (first->step == REQUEST_ABORTED && (first->client_gone || request_cut_is_invisible(first))) {
        destroy(client, false);
        return false;
    }
    if (first->step == REQUEST_ABORTED || !first->keep_alive) {
        linger(client);
        return false;
    }
    STAILQ_REMOVE_HEAD(&client->requests, link);
    client->request_count--;
    request_free(first);
    return true;
}

static void keep_unread(struct client *client, struct span unread)
{
    if (!unread.len)
        text_free(&client->input);
    else if (client->input.len)
        text_drop_front(&client->input, client->input.len - unread.len);
    else
        text_add(&client->input, unread);
}

/* With Nagle's algorithm, as in apt-get, the rest of a pipeline waits for an ACK. A client that
 * keeps sending one whole request at a time is spared that packet, and waits once if it then
 * pipelines. */
static void acknowledge(struct client *client, bool is_lone_request)
{
    client->lone_requests = is_lone_request ? MIN(client->lone_requests + 1, MAX_LONE_ACKS + 1) : 0;
    if (client->lone_requests <= MAX_LONE_ACKS)
        stream_acknowledge(client->stream);
}

/* `input` is the client's buffer or, if that is empty, the worker's scratch space. */
static void serve(struct client *client, struct span input)
{
    struct request *first;
    for (;;) {
        while (takes_another_request(client, input) && take_request(client, &input))
            continue;
        first = STAILQ_FIRST(&client->requests);
        if (!first)
            break;
        request_run_first(first, &input);
        if (first->step < REQUEST_DONE)
            break;
        if (!retire_first(client))
            return;
    }
    if (client->just_read && (first ? !first->tunnel : input.len > 0))
        acknowledge(client,
                    first && !first->runs_alone && client->request_count == 1 && !input.len);
    client->just_read = false;
    keep_unread(client, input);
    if (first || input.len || client->charged)
        client_update_charge(client);
    if (!first && client->input_ended) {
        destroy(client, false);
    } else if (!first || !first->tunnel) {
        stream_watch_read(client->stream, !client->input_ended && input.len < HTTP_MAX_HEAD);
        stream_watch_write(client->stream, first && first->sender.blocked);
    }
}

void client_advance(struct client *client)
{
    client->now_ms = clock_steady_ms();
    serve(client, text_span(&client->input));
}

static void on_stream(void *context, short events)
{
    struct client *client = context;
    if (!(events & EV_READ)) {
        client_advance(client);
        return;
    }
    char *scratch = client->worker->scratch;
    ssize_t size = stream_read(client->stream, scratch, WORKER_SCRATCH_SIZE);
    if (size == STREAM_FAILED || (size == STREAM_END && client->lingering)) {
        destroy(client, false);
        return;
    }
    if (client->lingering)
        return;
    client->now_ms = clock_steady_ms();
    client->input_ended = size == STREAM_END;
    client->just_read = size > 0;
    struct span input = {scratch, size > 0 ? (size_t)size : 0};
    if (client->input.len) {
        text_add(&client->input, input);
        input = text_span(&client->input);
    }
    serve(client, input);
}

static void log_refusal(const struct client *client, const char *cause)
{
    static _Atomic int64_t next_ms;
    int64_t now_ms = clock_steady_ms();
    if (now_ms < next_ms)
        return;
    next_ms = now_ms + REFUSAL_LOG_INTERVAL_MS;
    log_warning("refused HTTP over TLS from %.*s: %s", client->ip_size, client->ip, cause);
}

static void on_child_handshake(void *context, UNUSED short events)
{
    struct client *client = context;
    int result = stream_handshake(client->stream);
    if (result == STREAM_FAILED) {
        if (psk_is_refusal(stream_failure(client->stream)))
            log_refusal(client, stream_failure(client->stream));
        destroy(client, false);
    } else if (result != STREAM_AGAIN) {
        client->is_child = true;
        stream_set_handler(client->stream, on_stream, client);
    }
}

/* A parent's plain port takes its children's TLS too. No HTTP method starts as TLS does. */
static void on_opening(void *context, short events)
{
    struct client *client = context;
    enum stream_opening opening = stream_peek_opening(client->stream);
    if (opening == OPENING_AWAITED)
        return;
    stream_handler *handler = opening == OPENING_TLS ? on_child_handshake : on_stream;
    if (opening == OPENING_TLS)
        stream_start_tls(client->stream, psk_session(client->worker->settings->keyed_tls));
    stream_set_handler(client->stream, handler, client);
    handler(client, events);
}

void client_start(struct worker *worker, int fd, SSL_CTX *tls, const struct address *remote)
{
    const struct config *config = worker->settings->config;
    struct client *client = must_zalloc(sizeof *client);
    client->worker = worker;
    client->stream = stream_new(worker->loop, fd, tls ? tls_server_session(tls) : NULL, remote);
    STAILQ_INIT(&client->requests);
    client->active_ms = clock_steady_ms();
    client->allowed = networks_contain(&config->allow_clients, remote);
    client->over_limit =
        atomic_fetch_add(worker->shared.client_count, 1) >= config->max_connections;
    char ip[ADDRESS_TEXT_SIZE];
    client->ip_size = strnlen(address_format_ip(remote, ip), sizeof client->ip);
    memcpy(client->ip, ip, client->ip_size);
    LIST_INSERT_HEAD(&worker->clients, client, link);
    count(COUNTER_CONNECTIONS_ACCEPTED);
    count_add(COUNTER_CONNECTIONS, 1);
    bool may_be_child = !tls && config->role == ROLE_PARENT;
    stream_set_handler(client->stream, may_be_child ? on_opening : on_stream, client);
    stream_watch_read(client->stream, true);
}

static void enforce_deadline(struct client *client, int64_t now_ms)
{
    static const struct http_problem too_slow = {408,
                                                 "The request's head took too long to arrive."};
    const struct config *config = client->worker->settings->config;
    struct request *first = STAILQ_FIRST(&client->requests);
    int64_t quiet_ms = now_ms - client->active_ms;
    if (client->account && account_is_short(client->account, now_ms) &&
        !client_relieve_shortage(client, now_ms)) {
        destroy(client, true);
    } else if (first) {
        /* Waits on upstream have their own limits. */
        if (quiet_ms > config->client_timeout && request_waits_on_client(first))
            destroy(client, true);
    } else if (client->lingering || client->over_limit || !client->allowed) {
        if (quiet_ms > LINGER_MS)
            destroy(client, false);
    } else if (!client->head_started_ms) {
        if (quiet_ms > (client->worker->draining ? DRAIN_IDLE_MS : config->client_timeout))
            destroy(client, false);
    } else if (now_ms - MAX(client->head_started_ms, client->active_ms) > config->request_timeout) {
        client->now_ms = now_ms;
        client->takes_no_more = true;
        count(COUNTER_REQUESTS);
        request_reject(add_request(client), &too_slow);
        client_advance(client);
    }
}

void clients_enforce_deadlines(struct worker *worker, int64_t now_ms)
{
    for (struct client *client = LIST_FIRST(&worker->clients), *next; client; client = next) {
        next = LIST_NEXT(client, link);
        enforce_deadline(client, now_ms);
    }
}

void clients_check_access(struct worker *worker)
{
    const struct network_list *networks = &worker->settings->config->allow_clients;
    struct client *client;
    LIST_FOREACH (client, &worker->clients, link)
        client->allowed = networks_contain(networks, stream_remote(client->stream));
}

void clients_drain(struct worker *worker)
{
    struct client *client;
    LIST_FOREACH (client, &worker->clients, link) {
        struct request *last = last_request(client);
        if (last) {
            last->keep_alive = false;
            client->takes_no_more = true;
        }
    }
}

void clients_close(struct worker *worker)
{
    for (struct client *client = LIST_FIRST(&worker->clients), *next; client; client = next) {
        next = LIST_NEXT(client, link);
        destroy(client, false);
    }
}
