/* A non-blocking connection, plain or TLS, on one loop. Reads and writes go straight to the socket,
 * so bodies are neither copied nor buffered here. */
#pragma once

#include "base/address.h"
#include "base/loop.h"
#include "proxy/budget/wan_rate.h"
#include "proxy/net/lender.h"

#include <openssl/types.h>
#include <sys/uio.h>

#define TLS_RECORD_SIZE (16 * KIB)
#define TLS_READ_AHEAD_SIZE (68 * KIB) /* four full records for one system call */

/* What a read or a write returns instead of a count. */
enum {
    STREAM_END = 0, /* of a read: the other side finished cleanly */
    STREAM_AGAIN = -1,
    STREAM_FAILED = -2, /* also TLS that ends without close_notify */
};

enum stream_opening {
    OPENING_AWAITED,
    OPENING_TLS,
    OPENING_OTHER, /* or the stream has ended, which the next read reports */
};

/* `events` has EV_READ, EV_WRITE or both. The handler may close the stream. */
typedef void stream_handler(void *context, short events);

/* Takes over `fd`, and `tls` if there is one; a handshake goes on inside reads and writes. */
struct stream *stream_new(struct loop *loop, int fd, SSL *tls, const struct address *remote);
/* For a plain stream that has read nothing. Looks at the first byte without taking it. */
enum stream_opening stream_peek_opening(struct stream *stream);
void stream_start_tls(struct stream *stream, SSL *tls); /* takes it over */
void stream_close(struct stream *stream);
/* Closes with a reset, so that the other side cannot take a cut transfer for a whole one. */
void stream_abort(struct stream *stream);

/* Takes an idle stream off its loop. It may then pass to another thread, which can only close it,
 * look at its socket, or attach it to its own loop, unwatched. */
void stream_detach(struct stream *stream);
void stream_attach(struct stream *stream, struct loop *loop);
/* Reads, because TLS may have sent something of its own, such as a session ticket. */
bool stream_is_open_and_silent(struct stream *stream);

void stream_set_handler(struct stream *stream, stream_handler *handler, void *context);
/* Level-triggered, data held by TLS included. Both start off. No change costs no system call. */
void stream_watch_read(struct stream *stream, bool on);
void stream_watch_write(struct stream *stream, bool on);

/* For a TLS stream that must be verified before use: 1, STREAM_AGAIN or STREAM_FAILED. */
int stream_handshake(struct stream *stream);
ssize_t stream_read(struct stream *stream, char *buffer, size_t size);
/* May write only a part. After STREAM_AGAIN, the next call must start with the same bytes:
 * with TLS, up to TLS_RECORD_SIZE of them. */
ssize_t stream_write(struct stream *stream, const struct iovec *parts, int part_count);
/* The same on a plain stream, for `text` and then pieces whose pages are lent. */
ssize_t stream_lend(struct stream *stream, struct lender *lender, struct span text,
                    const struct bytes *pieces, size_t count);
void stream_end_writing(struct stream *stream);
/* Has TCP acknowledge what was read now, instead of waiting for an answer to carry that. */
void stream_acknowledge(struct stream *stream);
/* Without, TLS takes one record at a time from the socket, and holds no buffer between them. */
void stream_read_ahead(struct stream *stream, bool on);
/* With a limit, the kernel takes little more than it can send at once. */
void stream_limit_unsent(struct stream *stream, bool limited);
/* Holds reads to `rate`, or with NULL no longer. While it waits for its turn, the stream reads as
 * STREAM_AGAIN and is not readable. */
void stream_throttle(struct stream *stream, struct wan_rate *rate, enum wan_priority priority);
bool stream_is_held_back(const struct stream *stream);
/* How long ago the kernel last sent data. A write can be blocked for long on a slow, live link. */
int64_t stream_idle_ms(const struct stream *stream);

const char *stream_failure(const struct stream *stream); /* after STREAM_FAILED */
const struct address *stream_remote(const struct stream *stream);
int stream_socket(const struct stream *stream); /* not for reading or writing */
bool stream_is_secure(const struct stream *stream);
