#include "proxy/upstream/exchange_state.h"

#include "proxy/upstream/reuse.h"

#include <string.h>

#define MAX_INTERIM_RESPONSES 32
#define BUFFERED_READ_SIZE (16 * KIB)
/* Smaller chunks are cheaper to copy than to read singly. */
#define SMALLEST_DIRECT_READ (4 * KIB)
#define BYTES_PER_TURN MIB
#define READS_PER_TURN 64

/* One turn's share of the socket. */
struct allowance {
    unsigned reads;
    size_t bytes_read;
};

static struct span unread(const struct exchange *exchange)
{
    return span_skip(text_span(&exchange->input), exchange->input_used);
}

static void end(struct exchange *exchange)
{
    exchange->phase = PHASE_OVER;
    exchange->events->on_end(exchange->context);
}

static void on_input_ended(struct exchange *exchange, ssize_t outcome)
{
    if (outcome == STREAM_FAILED)
        exchange_lose_connection(exchange, stream_failure(exchange->stream));
    else if (exchange->phase == PHASE_BODY && exchange->decoder.framing == FRAMING_CLOSE)
        end(exchange);
    else
        exchange_lose_connection(exchange, "the server closed it");
}

/* Returns the count, or 0 after dealing with whatever came instead. */
static size_t receive(struct exchange *exchange, struct allowance *allowance, char *buffer,
                      size_t size)
{
    ssize_t got = stream_read(exchange->stream, buffer, size);
    if (got <= 0) {
        if (got != STREAM_AGAIN)
            on_input_ended(exchange, got);
        return 0;
    }
    exchange->may_resend = false;
    allowance->reads--;
    allowance->bytes_read += (size_t)got;
    bool drained = (size_t)got < size && !stream_is_secure(exchange->stream);
    if (drained || allowance->bytes_read >= BYTES_PER_TURN)
        allowance->reads = 0;
    return (size_t)got;
}

static bool fill_input(struct exchange *exchange, struct allowance *allowance)
{
    if (allowance->reads == 0)
        return false;
    if (exchange->input_used > 0)
        text_drop_front(&exchange->input, exchange->input_used);
    exchange->input_used = 0;
    char *room = text_reserve(&exchange->input, BUFFERED_READ_SIZE);
    size_t got = receive(exchange, allowance, room, BUFFERED_READ_SIZE);
    exchange->input.len += got;
    return got > 0;
}

static void refuse(struct exchange *exchange, const char *reason)
{
    exchange_fail(exchange, EXCHANGE_MALFORMED, "malformed response: %s", reason);
}

static void take_final_head(struct exchange *exchange, const struct http_head *response)
{
    struct body_decoder decoder;
    const struct http_problem *problem = body_of_response(response, exchange->method, &decoder);
    if (problem) {
        refuse(exchange, problem->cause);
        return;
    }
    exchange->decoder = decoder;
    exchange->has_final_head = true;
    exchange->reusable = exchange->reusable && exchange->writer.state == WRITING_DONE &&
                         decoder.framing != FRAMING_CLOSE && response_allows_reuse(response);
    exchange->phase = PHASE_BODY;
    exchange->events->on_head(exchange->context, response, decoder.length);
}

static void take_head(struct exchange *exchange, const struct http_head *response)
{
    bool switches = response->status == 101;
    if (switches && !exchange->upgrade) {
        refuse(exchange, "101 to a request that asked for no upgrade");
    } else if (switches || (exchange->method == METHOD_CONNECT && response->status / 100 == 2)) {
        if (exchange->writer.state == WRITING_DONE)
            exchange_become_tunnel(exchange, response, unread(exchange));
        else
            refuse(exchange, "a tunnel opened before the request was complete");
    } else if (response->status >= 200) {
        take_final_head(exchange, response);
    } else if (++exchange->interim_count > MAX_INTERIM_RESPONSES) {
        refuse(exchange, "too many interim responses");
    } else {
        exchange->events->on_interim(exchange->context, response);
    }
}

/* Each step returns whether there may be more to do in this turn. */
static bool step_head(struct exchange *exchange, struct allowance *allowance)
{
    struct span input = unread(exchange);
    size_t largest = exchange->hop.is_proxy ? HTTP_MAX_STORED_HEAD : HTTP_MAX_HEAD;
    input.len = MIN(input.len, largest);
    size_t size = input.len ? http_head_size(input, &exchange->head_scanned) : 0;
    if (size == 0 && input.len < largest)
        return fill_input(exchange, allowance);
    if (size == 0) {
        refuse(exchange, "the head is too large");
        return false;
    }
    exchange->input_used += size;
    exchange->head_scanned = 0;
    struct http_head response;
    input.len = size;
    const struct http_problem *problem = exchange->hop.is_proxy
                                             ? http_parse_stored(input, &response)
                                             : http_parse_response(input, &response);
    if (problem)
        refuse(exchange, problem->cause);
    else
        take_head(exchange, &response);
    return true;
}

/* With a limit of 0, passes over framing only. */
static struct span decode_input(struct exchange *exchange, size_t limit)
{
    struct span input = unread(exchange);
    if (input.len == 0 || exchange->decoder.finished)
        return (struct span){0};
    struct span data = body_decode(&exchange->decoder, &input, limit);
    exchange->input_used = exchange->input.len - input.len;
    return data;
}

/* 0 if the owner paused or closed the exchange. */
static size_t ask_for_room(struct exchange *exchange, char **room)
{
    exchange->paused = true; /* first, so that a resume during the call is not lost */
    size_t size = exchange->events->body_room(exchange->context, room);
    if (size > 0)
        exchange->paused = false;
    /* What TLS reads beyond the room is charged to no budget, and may then wait there for long. */
    if (size > 0 && exchange->stream)
        stream_read_ahead(exchange->stream, exchange->hop.keyed && size >= TLS_READ_AHEAD_SIZE);
    return exchange->closed ? 0 : size;
}

static bool deliver_buffered(struct exchange *exchange)
{
    char *room = NULL;
    size_t size = ask_for_room(exchange, &room);
    if (size == 0)
        return false;
    size_t filled = 0;
    for (struct span data = decode_input(exchange, size); data.len > 0;
         data = decode_input(exchange, size - filled)) {
        memcpy(room + filled, data.at, data.len);
        filled += data.len;
    }
    if (filled > 0)
        exchange->events->on_body(exchange->context, filled, exchange->decoder.finished);
    return true;
}

static bool deliver_direct(struct exchange *exchange, struct allowance *allowance)
{
    char *room = NULL;
    size_t size = allowance->reads > 0 ? ask_for_room(exchange, &room) : 0;
    if (size == 0)
        return false;
    struct span data = {room,
                        receive(exchange, allowance, room, MIN(size, exchange->decoder.remaining))};
    if (data.len == 0)
        return false;
    size_t got = body_decode(&exchange->decoder, &data, data.len).len;
    exchange->events->on_body(exchange->context, got, exchange->decoder.finished);
    return true;
}

static bool step_body(struct exchange *exchange, struct allowance *allowance)
{
    const struct body_decoder *decoder = &exchange->decoder;
    decode_input(exchange, 0);
    if (decoder->malformed) {
        refuse(exchange, "invalid chunked coding");
        return false;
    }
    if (decoder->finished) {
        end(exchange);
        return false;
    }
    if (unread(exchange).len > 0)
        return deliver_buffered(exchange);
    if (decoder->framing != FRAMING_CHUNKED || decoder->remaining >= SMALLEST_DIRECT_READ)
        return deliver_direct(exchange, allowance);
    return fill_input(exchange, allowance);
}

/* Between turns, an exchange keeps only the body bytes that its owner had no room for. */
static void shrink_input(struct exchange *exchange)
{
    if (exchange->input_used == 0 && exchange->input.len > 0)
        return;
    struct text rest = {0};
    text_add(&rest, unread(exchange));
    text_free(&exchange->input);
    exchange->input = rest;
    exchange->input_used = 0;
}

bool response_read(struct exchange *exchange, bool readable)
{
    struct allowance allowance = {.reads = readable ? READS_PER_TURN : 0};
    bool more = true;
    while (more && exchange->phase == PHASE_HEAD)
        more = step_head(exchange, &allowance);
    while (more && exchange->phase == PHASE_BODY && !exchange->paused)
        more = step_body(exchange, &allowance);
    shrink_input(exchange);
    return allowance.bytes_read > 0;
}

bool response_skip_to_end(struct exchange *exchange)
{
    if (!exchange->has_final_head)
        return false;
    while (decode_input(exchange, SIZE_MAX).len > 0)
        continue;
    return exchange->decoder.finished && unread(exchange).len == 0;
}

void exchange_throttle(struct exchange *exchange, struct wan_rate *rate, enum wan_priority priority)
{
    exchange->wan_rate = rate;
    exchange->wan_priority = priority;
    if (exchange->stream)
        stream_throttle(exchange->stream, rate, priority);
}

bool exchange_is_held_back(const struct exchange *exchange)
{
    return exchange->stream && stream_is_held_back(exchange->stream);
}
