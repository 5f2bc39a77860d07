/* What exchange.c, which runs an exchange, shares with response_reader.c. */
#pragma once

#include "proxy/upstream/request_writer.h"

enum exchange_phase {
    PHASE_CONNECTING,
    PHASE_HEAD,
    PHASE_BODY,
    PHASE_OVER, /* the last event has run, or the owner has closed it */
};

struct exchange {
    struct upstreams *upstreams;
    const struct exchange_events *events;
    void *context;
    struct hop hop; /* its host is `host_name` */
    enum http_method method;
    bool upgrade;
    bool bare;

    enum exchange_phase phase;
    struct connector *connector;
    struct stream *stream;
    struct address remote;
    struct request_writer writer;
    bool may_resend; /* on a pooled connection that has not answered yet */
    bool reusable;
    bool warm; /* the connection is one that the reserve has warmed */

    struct text input; /* read and not yet delivered, from `input_used` on */
    size_t input_used;
    size_t head_scanned;
    unsigned interim_count;
    bool has_final_head;
    struct body_decoder decoder;
    bool paused;
    struct wan_rate *wan_rate; /* or NULL */
    enum wan_priority wan_priority;

    struct event *wake_timer;
    struct event *patience_timer;
    int64_t progress_ms;
    int64_t body_silence_ms; /* 0 means upstream_timeout */
    bool in_turn;            /* an event may be running, so closing must not free it yet */
    bool closed;
    char host_name[];
};

/* Ends the exchange with `on_failure`, naming the host before the reason. */
PRINTF_LIKE(3)
void exchange_fail(struct exchange *exchange, enum exchange_failure failure, const char *format,
                   ...);
/* The same, unless the request can be sent again on a new connection. */
void exchange_lose_connection(struct exchange *exchange, const char *reason);
void exchange_become_tunnel(struct exchange *exchange, const struct http_head *response,
                            struct span early);

/* Delivers what has been read and, if `readable`, a bounded amount more. True if anything came. */
bool response_read(struct exchange *exchange, bool readable);
/* Whether the response ends exactly where what has been read ends. Discards undelivered bytes. */
bool response_skip_to_end(struct exchange *exchange);
