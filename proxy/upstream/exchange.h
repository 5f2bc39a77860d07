/* One request and its response on an upstream connection, taken from a pool or newly made. */
#pragma once

#include "base/config/config.h"
#include "proxy/http/body.h"
#include "proxy/net/stream.h"
#include "proxy/upstream/upload.h"

#include <stdatomic.h>

struct upstreams;

struct hop {
    struct span host;
    uint16_t port;
    bool secure;
    bool keyed;         /* TLS by the cluster secret, to a parent */
    bool trusted;       /* the operator named it, so the rules on destinations do not apply */
    bool tunnel;        /* for a bare connection; the exchange sets it */
    bool is_proxy;      /* a sibling or a parent */
    int64_t connect_ms; /* 0 means connect_timeout */
    int64_t silence_ms; /* before the response's head; 0 means upstream_timeout */
    const atomic_bool *unresponsive;          /* if given, gives up soon after this turns true */
    _Atomic(const char *) *handshake_failure; /* if given, gets the cause; a new one is logged */
};

enum exchange_failure {
    EXCHANGE_FORBIDDEN,   /* the name resolves only to destinations that are not allowed */
    EXCHANGE_UNREACHABLE, /* nothing was sent: no such name, refused, a bad certificate */
    EXCHANGE_TIMED_OUT,
    EXCHANGE_BROKEN, /* closed or reset too early */
    EXCHANGE_MALFORMED,
};

/* What a client is told. */
static inline unsigned exchange_failure_status(enum exchange_failure failure)
{
    return failure == EXCHANGE_FORBIDDEN ? 403 : failure == EXCHANGE_TIMED_OUT ? 504 : 502;
}

/* These run from the loop, never inside a call on the exchange, and any of them may close it.
 * After `on_end`, `on_failure` or `on_tunnel` nothing else runs, and the owner must close it. */
struct exchange_events {
    /* A 1xx other than 101. Heads are valid during the call. */
    void (*on_interim)(void *context, const struct http_head *response);
    /* `length` is the body's: 0 for none, or LENGTH_UNKNOWN. */
    void (*on_head)(void *context, const struct http_head *response, uint64_t length);
    /* Where body bytes should go; asked only when there may be some. Returning 0 pauses the
     * exchange, and its timeout, until exchange_resume. */
    size_t (*body_room)(void *context, char **room);
    /* That many bytes were put there. `last` is set if they are known to complete the body. */
    void (*on_body)(void *context, size_t size, bool last);
    void (*on_end)(void *context);
    void (*on_failure)(void *context, enum exchange_failure failure, const char *cause);
    /* A 101 to a request that asked for it, a 2xx to CONNECT, or with no head to send the bare
     * connection (`response` is then NULL). The stream is now the owner's; `early` came with it. */
    void (*on_tunnel)(void *context, const struct http_head *response, struct stream *stream,
                      struct span early);
};

struct exchange_request {
    struct hop hop;
    enum http_method method;
    bool upgrade;
    /* The request line and fields, or empty for a bare connection. The exchange copies it, and adds
     * the framing field of `upload` and the blank line. */
    struct span head;
    struct upload *upload; /* or NULL */
};

/* An idempotent request with no body is sent again, once, if a pooled connection turns out to be
 * closed. Any other request gets a pooled connection only if that was used a moment ago, or
 * the reserve has just heard from the parent. */
struct exchange *exchange_start(struct upstreams *upstreams, const struct exchange_request *request,
                                const struct exchange_events *events, void *context);
void exchange_resume(struct exchange *exchange);
/* Holds the response, or the tunnel, to `rate`. Waiting for a turn is no silence. The priority
 * may be changed at any time. */
void exchange_throttle(struct exchange *exchange, struct wan_rate *rate,
                       enum wan_priority priority);
bool exchange_is_held_back(const struct exchange *exchange);
/* How long the body may be silent, in place of upstream_timeout. */
void exchange_limit_body_silence(struct exchange *exchange, int64_t silence_ms);
/* At any time. The connection goes back to the reserve or the pool if both messages are complete.
 */
void exchange_close(struct exchange *exchange);
/* AF_UNSPEC until connected. */
const struct address *exchange_remote(const struct exchange *exchange);
/* Whether any byte of the request may have left, so that only an idempotent one may go elsewhere.
 */
bool exchange_has_sent(const struct exchange *exchange);
