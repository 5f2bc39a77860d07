/* Exchanges with a loopback server that the test scripts. Names are resolved by the test's own
 * server: missing.test does not exist, two.test is 127.0.0.2 and 127.0.0.1, any other is the
 * latter. */
#pragma once

#include "../net/wire.h"
#include "proxy/upstream/exchange.h"

#define GET_HEAD "GET / HTTP/1.1\r\nHost: a\r\n"
#define OK_RESPONSE "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"

struct site {
    struct config config; /* may be changed at any time */
    struct upstreams *upstreams;
    int listener;
    struct exchange_request request; /* a trusted GET, for the test to change */
    struct evdns_server_port *names;
    struct address names_address;
    int names_socket;
};

void site_open(struct site *site);
void site_close(struct site *site);
/* Accepts the next connection, with TLS if the request is secure. */
void site_accept(struct site *site, struct party *server);

enum trip_event {
    AT_NO_EVENT,
    AT_INTERIM,
    AT_HEAD,
    AT_ROOM,
    AT_BODY,
    AT_END,
};

/* Records the events of one exchange. */
struct trip {
    struct exchange *exchange; /* NULL once closed */
    enum trip_event close_at;
    size_t body_limit; /* pauses there */
    size_t room_size;
    unsigned interims, status;
    uint64_t length;
    struct text body;
    bool paused, saw_last, ended, failed;
    enum exchange_failure failure;
    struct error cause;
    struct stream *tunnel; /* its early bytes are in `body` */
};

void trip_start(struct trip *trip, struct site *site);
/* Starts one, accepts its connection and waits for the head of its request. */
void trip_connect(struct trip *trip, struct site *site, struct party *server);
void trip_close(struct trip *trip);
/* Each waits for that outcome, checks it and closes the trip. */
void trip_expect_body(struct trip *trip, struct span body);
void trip_expect_failure(struct trip *trip, enum exchange_failure failure, const char *words);
/* Waits for the head of a request, and forgets what has been received. */
void server_await_request(struct party *server);
