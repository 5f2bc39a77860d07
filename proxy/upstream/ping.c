#include "proxy/upstream/ping.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/core/filler.h"
#include "proxy/upstream/reuse.h"

#define MAX_HEAD (4 * KIB)

/* False if the answer is a refusal, or is malformed. */
static bool take_head(struct ping *ping, struct span *input)
{
    size_t earlier = ping->head.len;
    text_add(&ping->head, *input);
    size_t size = http_head_size(text_span(&ping->head), &ping->scanned);
    *input = span_skip(*input, size ? size - earlier : input->len);
    if (!size)
        return ping->head.len < MAX_HEAD;
    struct http_head response;
    if (http_parse_response((struct span){ping->head.at, size}, &response) ||
        body_of_response(&response, METHOD_OPTIONS, &ping->decoder))
        return false;
    ping->has_head = true;
    ping->idle_limit_ms = filler_idle_limit_of(&response);
    return response.status == 200 && ping->decoder.length <= FILLER_MAX_SIZE &&
           response_allows_reuse(&response);
}

static bool take_input(struct ping *ping, struct span input)
{
    if (!ping->has_head && !take_head(ping, &input))
        return false;
    if (input.len && !ping->decoder.finished) {
        size_t size = body_decode(&ping->decoder, &input, SIZE_MAX).len;
        ping->body_size += size;
        if (ping->idle_limit_ms)
            count_add(COUNTER_RESERVE_WARMING_BYTES, (int64_t)size);
    }
    return input.len == 0;
}

static void on_readable(void *context, short events UNUSED)
{
    struct ping *ping = context;
    char buffer[TLS_RECORD_SIZE];
    ssize_t got;
    ping->progress_ms = clock_steady_ms();
    while ((got = stream_read(ping->stream, buffer, sizeof buffer)) != STREAM_AGAIN) {
        bool sound = got > 0 && take_input(ping, (struct span){buffer, (size_t)got});
        if (!sound || ping->decoder.finished) {
            ping->on_end(ping, sound);
            return;
        }
    }
}

bool ping_start(struct ping *ping, struct stream *stream, size_t filler_size,
                void (*on_end)(struct ping *ping, bool answered))
{
    *ping = (struct ping){.stream = stream, .on_end = on_end, .progress_ms = clock_steady_ms()};
    count_add(COUNTER_RESERVE_PINGS, filler_size == 0);
    stream_set_handler(stream, on_readable, ping);
    stream_watch_read(stream, true);
    struct text request = {0};
    filler_request_write(&request, filler_size);
    /* An idle socket has room for all of it. */
    bool sent =
        stream_write(stream, &(struct iovec){request.at, request.len}, 1) == (ssize_t)request.len;
    text_free(&request);
    return sent;
}

void ping_free(struct ping *ping)
{
    text_free(&ping->head);
}
