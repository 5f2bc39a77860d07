#include "proxy/control/channel.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/control/handshake.h"
#include "proxy/net/psk.h"
#include "proxy/net/stream.h"

#include <assert.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <sys/socket.h>

#define READ_SIZE (16 * KIB)
#define MAX_QUEUE (2 * MIB)
#define MAX_QUEUE_WITH_BATCH MIB

struct channel {
    struct channel_options options;
    int fd;
    struct stream *stream;
    struct event *timer;
    struct handshake handshake;
    bool open;
    int64_t heard_ms;
    struct text input;
    struct text output;
};

void channel_close(struct channel *channel)
{
    if (channel->open)
        count_add(COUNTER_CONTROL_CHANNELS, -1);
    event_free(channel->timer);
    stream_close(channel->stream);
    text_free(&channel->input);
    text_free(&channel->output);
    free(channel);
}

/* Returns false, which tells the callers above that the channel is gone. */
static bool end(struct channel *channel, enum channel_end how, const char *cause)
{
    struct channel_options options = channel->options;
    struct error kept;
    fail(&kept, "%s", cause);
    channel_close(channel);
    options.events->on_end(options.context, how, kept.text);
    return false;
}

static bool end_with_stream(struct channel *channel)
{
    const char *cause = stream_failure(channel->stream);
    return end(channel, psk_is_refusal(cause) ? CHANNEL_REFUSED : CHANNEL_BROKEN, cause);
}

/* After a failure the output stays queued, so the handler runs and meets the failure too. */
static bool flush(struct channel *channel)
{
    ssize_t written = 0;
    if (channel->output.len > 0)
        written = stream_write(channel->stream,
                               &(struct iovec){channel->output.at, channel->output.len}, 1);
    if (written > 0)
        text_drop_front(&channel->output, (size_t)written);
    stream_watch_write(channel->stream, channel->output.len > 0);
    return written != STREAM_FAILED;
}

static bool finish_handshake(struct channel *channel, const struct control_message *message)
{
    struct error error;
    bool agreed = handshake_finish(&channel->handshake, message, &channel->output, &error);
    flush(channel);
    if (!agreed)
        return end(channel, CHANNEL_REFUSED, error.text);
    channel->open = true;
    count_add(COUNTER_CONTROL_CHANNELS, 1);
    channel->options.events->on_open(channel->options.context);
    return true;
}

static bool dispatch_input(struct channel *channel)
{
    struct span rest = text_span(&channel->input);
    for (;;) {
        struct control_message message;
        enum control_decoding decoding = control_decode(
            &rest, channel->open ? CONTROL_MAX_FRAME : HANDSHAKE_MAX_FRAME, &message);
        if (decoding == CONTROL_INCOMPLETE)
            break;
        if (decoding == CONTROL_MALFORMED)
            return end(channel, CHANNEL_BROKEN, "what arrived is not Spirula's control protocol");
        if (message.type == CONTROL_UNKNOWN)
            continue;
        if (channel->open)
            channel->options.events->on_message(channel->options.context, &message);
        else if (!finish_handshake(channel, &message))
            return false;
    }
    if (rest.len < channel->input.len)
        text_drop_front(&channel->input, channel->input.len - rest.len);
    return true;
}

static bool receive(struct channel *channel)
{
    ssize_t size =
        stream_read(channel->stream, text_reserve(&channel->input, READ_SIZE), READ_SIZE);
    if (size == STREAM_AGAIN)
        return true;
    if (size == STREAM_END)
        return end(channel, CHANNEL_BROKEN, "the other side closed the connection");
    if (size == STREAM_FAILED)
        return end_with_stream(channel);
    channel->input.len += (size_t)size;
    if (!dispatch_input(channel))
        return false;
    if (channel->open)
        channel->heard_ms = clock_steady_ms();
    return true;
}

static void on_stream(void *context, short events)
{
    struct channel *channel = context;
    if ((events & EV_READ) && !receive(channel))
        return;
    if ((events & EV_WRITE) && !flush(channel))
        end_with_stream(channel);
}

static bool is_connected(int fd)
{
    struct address remote;
    socklen_t size = sizeof remote;
    return getpeername(fd, &remote.any, &size) == 0;
}

static void on_timer(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct channel *channel = context;
    int64_t left_ms = channel->heard_ms + channel->options.silence_ms - clock_steady_ms();
    if (left_ms > 0)
        timer_start(channel->timer, left_ms);
    else if (is_connected(channel->fd))
        end(channel, CHANNEL_SILENT, "the other side is silent");
    else
        end(channel, CHANNEL_BROKEN, "connecting timed out");
}

struct channel *channel_new(const struct channel_options *options, int fd,
                            const struct address *remote)
{
    struct channel *channel = must_zalloc(sizeof *channel);
    channel->options = *options;
    channel->fd = fd;
    channel->heard_ms = clock_steady_ms();
    channel->timer = evtimer_new(loop_base(options->loop), on_timer, channel);
    timer_start(channel->timer, options->silence_ms);
    handshake_begin(&channel->handshake, options->role, options->name, &channel->output);
    SSL_CTX *tls = psk_context(options->secret, PSK_CONTROL, options->role);
    channel->stream = stream_new(options->loop, fd, psk_session(tls), remote);
    SSL_CTX_free(tls);
    stream_set_handler(channel->stream, on_stream, channel);
    stream_watch_read(channel->stream, true);
    stream_watch_write(channel->stream, channel->output.len > 0);
    return channel;
}

const char *channel_child_name(const struct channel *channel)
{
    return channel->handshake.child_name;
}

bool channel_send(struct channel *channel, const struct control_message *message)
{
    assert(channel->open);
    size_t limit = message->type == CONTROL_BATCH ? MAX_QUEUE_WITH_BATCH : MAX_QUEUE;
    if (channel->output.len + message->data.len > limit)
        return false;
    bool was_idle = channel->output.len == 0;
    control_encode(&channel->output, message);
    if (was_idle)
        flush(channel);
    return true;
}
