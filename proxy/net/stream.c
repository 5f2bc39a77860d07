#include "proxy/net/stream.h"

#include "proxy/net/psk.h"
#include "proxy/net/soon.h"
#include "proxy/net/throttle.h"
#include "proxy/net/tls.h"

#include <assert.h>
#include <errno.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LIMITED_UNSENT (128 * KIB)

struct stream {
    struct loop *loop;
    struct event *readable, *writable; /* each made when first needed */
    struct event *held;                /* stands in for `readable` while TLS holds input */
    SSL *tls;
    struct throttle *throttle; /* or NULL */
    stream_handler *handler;
    void *context;
    const char *failure;
    struct address remote;
    int fd;
    short wanted;    /* by the owner */
    short watched;   /* on the socket */
    short tls_needs; /* what TLS must have of the socket before either direction can go on */
    bool starved;    /* what TLS has read ahead is less than a record */
    bool ending;     /* close_notify waits for room */
    bool limits_unsent;
    bool cut; /* the kernel reports a reset once, and then what looks like a clean end */
};

static void on_socket(evutil_socket_t fd, short ready, void *argument);

static void watch_socket(struct stream *stream, struct event **event, short direction, int needed)
{
    if (!((stream->watched ^ needed) & direction))
        return;
    stream->watched = (short)(stream->watched ^ direction);
    if (!*event)
        *event = event_new(loop_base(stream->loop), stream->fd, (short)(direction | EV_PERSIST),
                           on_socket, stream);
    if (needed & direction)
        event_add(*event, NULL);
    else
        event_del(*event);
}

static int wanted_now(const struct stream *stream)
{
    return stream_is_held_back(stream) ? stream->wanted & ~EV_READ : stream->wanted;
}

static bool owes_held_input(const struct stream *stream)
{
    return stream->tls && (wanted_now(stream) & EV_READ) &&
           ((!stream->starved && SSL_has_pending(stream->tls)) ||
            (SSL_get_shutdown(stream->tls) & SSL_RECEIVED_SHUTDOWN));
}

static void update_watches(struct stream *stream)
{
    int wanted = wanted_now(stream);
    int needed = wanted && stream->tls_needs ? stream->tls_needs : wanted;
    if (stream->ending)
        needed |= EV_WRITE;
    watch_socket(stream, &stream->readable, EV_READ, needed);
    watch_socket(stream, &stream->writable, EV_WRITE, needed);
    if (owes_held_input(stream))
        run_soon(stream->held);
}

static void on_socket(evutil_socket_t fd UNUSED, short ready, void *argument)
{
    struct stream *stream = argument;
    if (stream->ending && (ready & EV_WRITE))
        stream_end_writing(stream);
    int events = (ready & stream->tls_needs) ? stream->wanted : ready & stream->wanted;
    if (events)
        stream->handler(stream->context, (short)events);
}

static void on_held_input(evutil_socket_t fd UNUSED, short ready UNUSED, void *argument)
{
    struct stream *stream = argument;
    if (!owes_held_input(stream))
        return;
    run_soon(stream->held); /* the handler need not take it all */
    stream->handler(stream->context, EV_READ);
}

void stream_start_tls(struct stream *stream, SSL *tls)
{
    stream->tls = tls;
    SSL_set_fd(tls, stream->fd);
    stream->held = evtimer_new(loop_base(stream->loop), on_held_input, stream);
}

struct stream *stream_new(struct loop *loop, int fd, SSL *tls, const struct address *remote)
{
    struct stream *stream = must_alloc(sizeof *stream);
    *stream = (struct stream){.loop = loop, .fd = fd, .remote = *remote};
    if (tls)
        stream_start_tls(stream, tls);
    return stream;
}

void stream_detach(struct stream *stream)
{
    struct event *events[] = {stream->readable, stream->writable, stream->held};
    for (size_t i = 0; i < COUNT_OF(events); i++)
        if (events[i])
            event_free(events[i]);
    stream->readable = stream->writable = stream->held = NULL;
    stream->wanted = stream->watched = 0;
    throttle_free(stream->throttle);
    stream->throttle = NULL;
    stream->loop = NULL;
}

void stream_attach(struct stream *stream, struct loop *loop)
{
    assert(!stream->loop);
    stream->loop = loop;
    if (stream->tls)
        stream->held = evtimer_new(loop_base(loop), on_held_input, stream);
}

static void destroy(struct stream *stream)
{
    stream_detach(stream);
    SSL_free(stream->tls);
    close(stream->fd);
    free(stream);
}

/* False if it must be tried again when the socket has room. */
static bool send_close_notify(struct stream *stream)
{
    bool sent = (SSL_get_shutdown(stream->tls) & SSL_SENT_SHUTDOWN) && !stream->ending;
    if (sent || stream->failure || !SSL_is_init_finished(stream->tls))
        return true;
    ERR_clear_error();
    int result = SSL_shutdown(stream->tls);
    return result >= 0 || SSL_get_error(stream->tls, result) != SSL_ERROR_WANT_WRITE;
}

void stream_close(struct stream *stream)
{
    if (stream->tls)
        send_close_notify(stream);
    destroy(stream);
}

void stream_abort(struct stream *stream)
{
    struct linger reset = {.l_onoff = 1, .l_linger = 0};
    setsockopt(stream->fd, SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
    destroy(stream);
}

void stream_end_writing(struct stream *stream)
{
    stream->ending = stream->tls && !send_close_notify(stream);
    if (!stream->ending)
        shutdown(stream->fd, SHUT_WR);
    update_watches(stream);
}

void stream_acknowledge(struct stream *stream)
{
    setsockopt(stream->fd, IPPROTO_TCP, TCP_QUICKACK, &(int){1}, sizeof(int));
}

void stream_read_ahead(struct stream *stream, bool on)
{
    if (!stream->tls)
        return;
    SSL_set_read_ahead(stream->tls, on);
    SSL_set_default_read_buffer_len(stream->tls, on ? TLS_READ_AHEAD_SIZE : 0);
}

void stream_limit_unsent(struct stream *stream, bool limited)
{
    if (limited == stream->limits_unsent)
        return;
    stream->limits_unsent = limited;
    int limit = limited ? (int)LIMITED_UNSENT : 0; /* 0 is the system's setting */
    setsockopt(stream->fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &limit, sizeof limit);
}

static void on_turn(void *stream)
{
    update_watches(stream);
}

void stream_throttle(struct stream *stream, struct wan_rate *rate, enum wan_priority priority)
{
    if (rate && !stream->throttle)
        stream->throttle = throttle_new(stream->loop, stream->fd, on_turn, stream);
    if (!stream->throttle)
        return;
    throttle_set(stream->throttle, rate, priority);
    update_watches(stream);
}

bool stream_is_held_back(const struct stream *stream)
{
    return throttle_is_waiting(stream->throttle);
}

int64_t stream_idle_ms(const struct stream *stream)
{
    struct tcp_info info;
    socklen_t size = sizeof info;
    return getsockopt(stream->fd, IPPROTO_TCP, TCP_INFO, &info, &size) == 0
               ? info.tcpi_last_data_sent
               : INT64_MAX;
}

void stream_set_handler(struct stream *stream, stream_handler *handler, void *context)
{
    stream->handler = handler;
    stream->context = context;
}

static void want(struct stream *stream, short direction, bool on)
{
    if (on == ((stream->wanted & direction) != 0))
        return;
    stream->wanted = (short)(stream->wanted ^ direction);
    update_watches(stream);
}

void stream_watch_read(struct stream *stream, bool on)
{
    want(stream, EV_READ, on);
}

void stream_watch_write(struct stream *stream, bool on)
{
    want(stream, EV_WRITE, on);
}

static ssize_t socket_outcome(struct stream *stream, ssize_t result)
{
    if (result >= 0)
        return result;
    if (errno == EAGAIN || errno == EINTR)
        return STREAM_AGAIN;
    stream->cut |= errno != EPIPE; /* EPIPE follows the other side's clean end */
    stream->failure = strerror(errno);
    return STREAM_FAILED;
}

enum stream_opening stream_peek_opening(struct stream *stream)
{
    uint8_t first = 0;
    if (socket_outcome(stream, recv(stream->fd, &first, 1, MSG_PEEK)) == STREAM_AGAIN)
        return OPENING_AWAITED;
    return first == SSL3_RT_HANDSHAKE ? OPENING_TLS : OPENING_OTHER;
}

static const char *explain_failure(const SSL *tls, int verdict)
{
    unsigned long code = ERR_peek_error(); /* before tls_failure empties the queue */
    const char *general = tls_failure(tls, verdict);
    const char *of_cluster = psk_explain(tls, code);
    return of_cluster ? of_cluster : general;
}

/* Judges the result of a libssl call that was meant to move bytes in `direction`. */
static ssize_t tls_outcome(struct stream *stream, int result, short direction)
{
    int verdict = SSL_get_error(stream->tls, result);
    ssize_t outcome = result;
    stream->tls_needs = 0;
    stream->starved = verdict == SSL_ERROR_WANT_READ;
    if (verdict == SSL_ERROR_WANT_READ || verdict == SSL_ERROR_WANT_WRITE) {
        short needs = verdict == SSL_ERROR_WANT_READ ? EV_READ : EV_WRITE;
        if (needs != direction || SSL_in_init(stream->tls))
            stream->tls_needs = needs;
        outcome = STREAM_AGAIN;
    } else if (verdict == SSL_ERROR_ZERO_RETURN && direction == EV_READ) {
        outcome = STREAM_END;
    } else if (verdict != SSL_ERROR_NONE) {
        stream->failure = explain_failure(stream->tls, verdict);
        outcome = STREAM_FAILED;
    }
    update_watches(stream);
    return outcome;
}

int stream_handshake(struct stream *stream)
{
    ERR_clear_error();
    return (int)tls_outcome(stream, SSL_do_handshake(stream->tls), 0);
}

static ssize_t read_now(struct stream *stream, char *buffer, size_t size)
{
    if (stream->tls) {
        ERR_clear_error();
        return tls_outcome(stream, SSL_read(stream->tls, buffer, (int)MIN(size, INT_MAX)), EV_READ);
    }
    ssize_t got = recv(stream->fd, buffer, size, 0);
    return got == 0 && stream->cut ? STREAM_FAILED : socket_outcome(stream, got);
}

bool stream_is_open_and_silent(struct stream *stream)
{
    char stray = 0;
    return read_now(stream, &stray, 1) == STREAM_AGAIN;
}

ssize_t stream_read(struct stream *stream, char *buffer, size_t size)
{
    assert(size > 0);
    if (!stream->throttle)
        return read_now(stream, buffer, size);
    size_t allowance = throttle_allowance(stream->throttle);
    if (allowance == 0) {
        update_watches(stream);
        return STREAM_AGAIN;
    }
    ssize_t got = read_now(stream, buffer, MIN(size, allowance));
    throttle_note_read(stream->throttle, (size_t)MAX(got, 0));
    return got;
}

/* A record's worth of the parts from `offset` on: in place if one part has it, else gathered. */
static struct span next_record(const struct iovec *parts, int part_count, size_t offset,
                               char scratch[TLS_RECORD_SIZE])
{
    size_t size = 0;
    for (int i = 0; i < part_count && size < TLS_RECORD_SIZE; i++) {
        if (offset >= parts[i].iov_len) {
            offset -= parts[i].iov_len;
            continue;
        }
        const char *from = (const char *)parts[i].iov_base + offset;
        size_t taken = MIN(parts[i].iov_len - offset, TLS_RECORD_SIZE - size);
        if (taken == TLS_RECORD_SIZE)
            return (struct span){from, taken};
        memcpy(scratch + size, from, taken);
        size += taken;
        offset = 0;
    }
    return (struct span){scratch, size};
}

static ssize_t write_records(struct stream *stream, const struct iovec *parts, int part_count)
{
    char scratch[TLS_RECORD_SIZE];
    ssize_t total = 0;
    for (;;) {
        struct span record = next_record(parts, part_count, (size_t)total, scratch);
        if (record.len == 0)
            return total;
        ERR_clear_error();
        int result = SSL_write(stream->tls, record.at, (int)record.len);
        ssize_t written = tls_outcome(stream, result, EV_WRITE);
        if (written < 0)
            return total > 0 ? total : written;
        total += written;
    }
}

ssize_t stream_write(struct stream *stream, const struct iovec *parts, int part_count)
{
    if (stream->tls)
        return write_records(stream, parts, part_count);
    struct msghdr message = {.msg_iov = (struct iovec *)parts,
                             .msg_iovlen = (size_t)MIN(part_count, IOV_MAX)};
    return socket_outcome(stream, sendmsg(stream->fd, &message, MSG_NOSIGNAL));
}

ssize_t stream_lend(struct stream *stream, struct lender *lender, struct span text,
                    const struct bytes *pieces, size_t count)
{
    assert(!stream->tls);
    ssize_t copied = text.len ? send(stream->fd, text.at, text.len, MSG_NOSIGNAL | MSG_MORE) : 0;
    if (copied < (ssize_t)text.len)
        return socket_outcome(stream, copied);
    ssize_t lent = socket_outcome(stream, lender_send(lender, stream->fd, pieces, count));
    return lent >= 0 ? copied + lent : lent == STREAM_AGAIN && copied ? copied : lent;
}

const char *stream_failure(const struct stream *stream)
{
    return stream->failure;
}

const struct address *stream_remote(const struct stream *stream)
{
    return &stream->remote;
}

int stream_socket(const struct stream *stream)
{
    return stream->fd;
}

bool stream_is_secure(const struct stream *stream)
{
    return stream->tls != NULL;
}
