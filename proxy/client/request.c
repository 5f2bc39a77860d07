/* The request's state machine, and its steps that talk to the client. */
#include "proxy/client/request.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/core/hierarchy.h"
#include "proxy/net/tunnel.h"
#include "proxy/upstream/upload.h"

bool request_has_turn(const struct request *request)
{
    return STAILQ_FIRST(&request->client->requests) == request;
}

static void on_link_free(UNUSED evutil_socket_t fd, UNUSED short events, void *request)
{
    request_on_wakeup(request);
}

/* See burst_pacer.h. */
static enum request_step await_link(struct request *request)
{
    if (request->link_timer)
        return evtimer_pending(request->link_timer, NULL) ? REQUEST_AWAIT_LINK : REQUEST_SEND_HEAD;
    uint64_t length = request->body.offset == request->body.end && !request->sender.multipart
                          ? 0
                          : request->reply.length;
    int64_t delay_us =
        burst_pacer_delay_us(account_pacer(client_account(request->client)),
                             rate_field_of(request->ask.head), length, clock_steady_us());
    if (delay_us < 1000)
        return REQUEST_SEND_HEAD;
    request->link_timer = evtimer_new(loop_base(request->worker->loop), on_link_free, request);
    timer_start(request->link_timer, delay_us / 1000);
    return REQUEST_AWAIT_LINK;
}

static enum request_step send_head(struct request *request)
{
    /* The rest of a body that nobody reads would be taken for the next request. */
    if (request->parsed && !request->decoder.finished)
        request->keep_alive = false;
    /* Lent pages cannot be recycled, which only pays for a body that has stayed in memory. */
    const struct reply *reply = &request->reply;
    if (reply->kind == REPLY_OBJECT && reply->tier == TIER_MEMORY &&
        reply->length >= BLOB_SMALLEST_LENT && !stream_is_secure(request->client->stream))
        request->sender.lender = request->worker->lender;
    request_write_head(request);
    struct extent only;
    size_t part_count;
    const struct extent *parts = sender_parts(&request->sender, &request->body, &only, &part_count);
    /* A digest would cost a memory hit more than sending it does. */
    bool wants_digest = reply->tier != TIER_MEMORY && !request->sender.rewriter;
    body_commit(&request->body, parts, wants_digest ? part_count : 0);
    return REQUEST_SEND_BODY;
}

static enum request_step send_body(struct request *request)
{
    struct client *client = request->client;
    uint64_t sent_before = request->sender.bytes_sent;
    if (request->counts_as_suspended)
        request_end_suspension(request);
    /* In a crowd, a client that reads nothing must not be fetched a socket buffer's worth first. */
    bool may_wait = !request->body.whole.at && request->reply.tier != TIER_MEMORY;
    stream_limit_unsent(client->stream, may_wait && client_is_crowded(client));
    enum send_result result = sender_run(&request->sender, client->stream, &request->body);
    if (request->sender.blocked && !request->body.whole.at && client_is_crowded(client))
        sender_unread(&request->sender, client->stream, &request->body);
    if (request->sender.bytes_sent != sent_before)
        client->active_ms = client->now_ms;
    request->client_gone = result == SEND_FAILED;
    if (result == SEND_BROKEN)
        count(COUNTER_BROKEN_TRANSFERS);
    return result == SEND_WAIT   ? REQUEST_SEND_BODY
           : result == SEND_DONE ? REQUEST_DONE
                                 : REQUEST_ABORTED;
}

/* A step that the client's input, or the tunnel, moves on. */
static enum request_step stay(struct request *request)
{
    return request->step;
}

static enum request_step (*const steps[])(struct request *) = {
    [REQUEST_ADMIT] = request_admit,
    [REQUEST_AWAIT_PURGE] = request_await_purge,
    [REQUEST_LOOK_UP] = request_look_up,
    [REQUEST_AWAIT_FETCH] = request_await_fetch,
    [REQUEST_PLAN_REPLY] = request_plan_reply,
    [REQUEST_ENSURE_BODY] = request_ensure_body,
    [REQUEST_AWAIT_LINK] = await_link,
    [REQUEST_SEND_HEAD] = send_head,
    [REQUEST_SEND_BODY] = send_body,
    [REQUEST_OPEN_TUNNEL] = stay,
    [REQUEST_RELAY_TUNNEL] = stay,
    [REQUEST_DONE] = stay,
    [REQUEST_ABORTED] = stay,
};

void request_run(struct request *request)
{
    for (;;) {
        enum request_step step = request->step;
        if ((request->runs_alone || step >= REQUEST_ENSURE_BODY) && !request_has_turn(request))
            return;
        request->step = steps[step](request);
        if (request->step == step)
            return;
    }
}

void request_on_wakeup(void *context)
{
    struct request *request = context;
    if (request_has_turn(request)) {
        client_advance(request->client);
        return;
    }
    request->client->now_ms = clock_steady_ms();
    request_run(request);
    client_update_charge(request->client);
}

/* A request's body is read only once there is a fetch, which is charged for the buffers. */
static bool awaits_upload(const struct request *request)
{
    return request->upload && !request->decoder.finished && request->step > REQUEST_LOOK_UP;
}

static void give_up_upload(struct request *request, const char *cause)
{
    upload_abandon(request->upload);
    request->upload = NULL;
    if (request->step >= REQUEST_SEND_BODY)
        return;
    request->step = request_refuse(request, 400, "%s", cause);
    request_run(request);
}

static void feed_upload(struct request *request, struct span *input)
{
    struct client *client = request->client;
    struct body_decoder *decoder = &request->decoder;
    size_t unread_before = input->len;
    size_t room;
    while (!decoder->finished && (room = upload_room(request->upload)) > 0) {
        struct span data = body_decode(decoder, input, room);
        if (!data.len)
            break;
        upload_add(request->upload, data);
    }
    if (input->len != unread_before)
        client->active_ms = client->now_ms;
    if (decoder->finished)
        upload_finish(request->upload);
    else if (decoder->malformed)
        give_up_upload(request, "The request's chunked body is malformed.");
    else if (client->input_ended && !input->len)
        give_up_upload(request, "The request's body ended early.");
}

static void on_tunnel_end(void *context, bool clean)
{
    struct request *request = context;
    request->step = clean ? REQUEST_DONE : REQUEST_ABORTED;
    request->client_gone = request->client->input_ended = true;
    client_advance(request->client);
}

static void open_tunnel(struct request *request, struct span *input)
{
    struct outcome *outcome = fill_outcome(&request->body.fill);
    struct sender *sender = &request->sender;
    request->keep_alive = false;
    request->tunnel_stream = outcome->stream;
    outcome->stream = NULL;
    request_write_head(request);
    text_add(&sender->text, text_span(&outcome->early_bytes));
    struct tunnel_side client = {request->client->stream,
                                 span_skip(text_span(&sender->text), sender->text_sent)};
    struct tunnel_side upstream = {request->tunnel_stream, *input};
    request->tunnel =
        tunnel_start(request->worker->loop, request->client->account, client, upstream,
                     request->settings->config->tunnel_timeout, on_tunnel_end, request);
    *input = span_skip(*input, input->len);
    fill_detach(&request->body.fill);
    request->step = REQUEST_RELAY_TUNNEL;
}

void request_run_first(struct request *request, struct span *input)
{
    request_run(request);
    if (awaits_upload(request) && request->step < REQUEST_DONE)
        feed_upload(request, input);
    if (request->step == REQUEST_OPEN_TUNNEL)
        open_tunnel(request, input);
    /* Interim responses go out while the final one is awaited. */
    if (request->step < REQUEST_SEND_HEAD &&
        sender_flush(&request->sender, request->client->stream, &request->body) == SEND_FAILED) {
        request->client_gone = true;
        request->step = REQUEST_ABORTED;
    }
}

bool request_waits_on_client(const struct request *request)
{
    if (request->tunnel)
        return false;
    return request->sender.blocked || (awaits_upload(request) && upload_room(request->upload) > 0);
}

bool request_cut_is_invisible(const struct request *request)
{
    return request->step != REQUEST_DONE && request->step >= REQUEST_SEND_BODY &&
           request->reply.kind != REPLY_TUNNEL && request->reply.length == LENGTH_UNKNOWN &&
           !request->sender.chunked;
}
