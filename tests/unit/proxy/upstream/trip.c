#include "trip.h"

#include "base/net/socket.h"
#include "proxy/upstream/upstreams.h"

#include <event2/dns.h>
#include <event2/dns_struct.h>
#include <string.h>
#include <unistd.h>

static void answer_query(struct evdns_server_request *query, void *argument UNUSED)
{
    static const uint8_t ips[2][4] = {{127, 0, 0, 2}, {127, 0, 0, 1}};
    const char *name = query->questions[0]->name;
    bool missing = strncasecmp(name, "missing.", 8) == 0;
    bool both = strncasecmp(name, "two.", 4) == 0;
    if (!missing && query->questions[0]->type == EVDNS_TYPE_A)
        evdns_server_request_add_a_reply(query, name, both ? 2 : 1, both ? ips : ips + 1, 60);
    evdns_server_request_respond(query, missing ? DNS_ERR_NOTEXIST : DNS_ERR_NONE);
}

void site_open(struct site *site)
{
    *site = (struct site){
        .config = {.connect_timeout = 30000,
                   .upstream_timeout = 30000,
                   .upstream_idle_timeout = 30000,
                   .dns_servers = {&site->names_address, 1}},
        .request = {.hop = {.host = SPAN("127.0.0.1"), .trusted = true},
                    .method = METHOD_GET,
                    .head = SPAN(GET_HEAD)},
    };
    address_from_ip(SPAN("127.0.0.1"), 0, &site->names_address);
    site->names_socket = socket_bind_datagram(&site->names_address, &(struct error){0});
    CU_ASSERT_FATAL(site->names_socket >= 0);
    site->names_address = socket_local_address(site->names_socket);
    site->names = evdns_add_server_port_with_base(loop_base(wire_loop()), site->names_socket, 0,
                                                  answer_query, NULL);
    site->listener = wire_listen("127.0.0.1", &site->request.hop.port);
    site->upstreams = upstreams_new(wire_loop(), &site->config, wire_tls_client());
}

void site_close(struct site *site)
{
    upstreams_free(site->upstreams);
    evdns_close_server_port(site->names); /* and its socket */
    close(site->listener);
}

void site_accept(struct site *site, struct party *server)
{
    int fd = wire_accept(site->listener);
    SSL *tls = site->request.hop.secure ? tls_server_session(wire_tls_server()) : NULL;
    party_start(server, stream_new(wire_loop(), fd, tls, &(struct address){0}));
}

static struct trip *check_running(void *context)
{
    struct trip *trip = context;
    CU_ASSERT(trip->exchange && !trip->ended && !trip->failed && !trip->tunnel);
    return trip;
}

static void close_if_at(struct trip *trip, enum trip_event event)
{
    if (trip->close_at != event)
        return;
    exchange_close(trip->exchange);
    trip->exchange = NULL;
}

static void on_interim(void *context, const struct http_head *response UNUSED)
{
    check_running(context)->interims++;
    close_if_at(context, AT_INTERIM);
}

static void on_head(void *context, const struct http_head *response, uint64_t length)
{
    struct trip *trip = check_running(context);
    trip->status = response->status;
    trip->length = length;
    close_if_at(trip, AT_HEAD);
}

static size_t body_room(void *context, char **room)
{
    struct trip *trip = check_running(context);
    CU_ASSERT(!trip->saw_last && trip->length > 0);
    size_t size = MIN(trip->room_size, trip->body_limit - trip->body.len);
    *room = text_reserve(&trip->body, size + 1);
    trip->paused = size == 0;
    close_if_at(trip, AT_ROOM);
    return size;
}

static void on_body(void *context, size_t size, bool last)
{
    struct trip *trip = check_running(context);
    trip->body.len += size;
    trip->saw_last = last;
    close_if_at(trip, AT_BODY);
}

static void on_end(void *context)
{
    check_running(context)->ended = true;
    close_if_at(context, AT_END);
}

static void on_failure(void *context, enum exchange_failure failure, const char *cause)
{
    struct trip *trip = check_running(context);
    trip->failed = true;
    trip->failure = failure;
    fail(&trip->cause, "%s", cause);
    close_if_at(trip, AT_END);
}

static void on_tunnel(void *context, const struct http_head *response, struct stream *stream,
                      struct span early)
{
    struct trip *trip = check_running(context);
    trip->status = response ? response->status : 0;
    trip->tunnel = stream;
    close_if_at(trip, AT_END);
    text_add(&trip->body, early);
}

void trip_start(struct trip *trip, struct site *site)
{
    static const struct exchange_events events = {on_interim, on_head,    body_room, on_body,
                                                  on_end,     on_failure, on_tunnel};
    *trip = (struct trip){.body_limit = SIZE_MAX, .room_size = 100 * KIB};
    trip->exchange = exchange_start(site->upstreams, &site->request, &events, trip);
}

void server_await_request(struct party *server)
{
    AWAIT(span_contains(text_span(&server->received), SPAN("\r\n\r\n")));
    server->received.len = 0;
}

void trip_connect(struct trip *trip, struct site *site, struct party *server)
{
    trip_start(trip, site);
    site_accept(site, server);
    server_await_request(server);
}

void trip_close(struct trip *trip)
{
    if (trip->exchange)
        exchange_close(trip->exchange);
    text_free(&trip->body);
}

void trip_expect_body(struct trip *trip, struct span body)
{
    AWAIT(trip->ended || trip->failed);
    CU_ASSERT_STRING_EQUAL(trip->cause.text, "");
    CU_ASSERT(span_equal(text_span(&trip->body), body));
    trip_close(trip);
}

void trip_expect_failure(struct trip *trip, enum exchange_failure failure, const char *words)
{
    AWAIT(trip->ended || trip->failed);
    CU_ASSERT(trip->failed && trip->failure == failure && !trip->saw_last);
    if (!strstr(trip->cause.text, words)) {
        printf("\"%s\" lacks \"%s\"\n", trip->cause.text, words);
        CU_FAIL("the cause lacks the expected words");
    }
    trip_close(trip);
}
