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

static struct errand *check_running(void *context)
{
    struct errand *errand = context;
    CU_ASSERT(errand->exchange && !errand->ended && !errand->failed && !errand->tunnel);
    return errand;
}

static void close_if_at(struct errand *errand, enum errand_event event)
{
    if (errand->close_at != event)
        return;
    exchange_close(errand->exchange);
    errand->exchange = NULL;
}

static void on_interim(void *context, const struct http_head *response UNUSED)
{
    check_running(context)->interims++;
    close_if_at(context, AT_INTERIM);
}

static void on_head(void *context, const struct http_head *response, uint64_t length)
{
    struct errand *errand = check_running(context);
    errand->status = response->status;
    errand->length = length;
    close_if_at(errand, AT_HEAD);
}

static size_t body_room(void *context, char **room)
{
    struct errand *errand = check_running(context);
    CU_ASSERT(!errand->saw_last && errand->length > 0);
    size_t size = MIN(errand->room_size, errand->body_limit - errand->body.len);
    *room = text_reserve(&errand->body, size + 1);
    errand->paused = size == 0;
    close_if_at(errand, AT_ROOM);
    return size;
}

static void on_body(void *context, size_t size, bool last)
{
    struct errand *errand = check_running(context);
    errand->body.len += size;
    errand->saw_last = last;
    close_if_at(errand, AT_BODY);
}

static void on_end(void *context)
{
    check_running(context)->ended = true;
    close_if_at(context, AT_END);
}

static void on_failure(void *context, enum exchange_failure failure, const char *cause)
{
    struct errand *errand = check_running(context);
    errand->failed = true;
    errand->failure = failure;
    fail(&errand->cause, "%s", cause);
    close_if_at(errand, AT_END);
}

static void on_tunnel(void *context, const struct http_head *response, struct stream *stream,
                      struct span early)
{
    struct errand *errand = check_running(context);
    errand->status = response ? response->status : 0;
    errand->tunnel = stream;
    close_if_at(errand, AT_END);
    text_add(&errand->body, early);
}

void errand_start(struct errand *errand, struct site *site)
{
    static const struct exchange_events events = {on_interim, on_head,    body_room, on_body,
                                                  on_end,     on_failure, on_tunnel};
    *errand = (struct errand){.body_limit = SIZE_MAX, .room_size = 100 * KIB};
    errand->exchange = exchange_start(site->upstreams, &site->request, &events, errand);
}

void server_await_request(struct party *server)
{
    AWAIT(span_contains(text_span(&server->received), SPAN("\r\n\r\n")));
    server->received.len = 0;
}

void errand_connect(struct errand *errand, struct site *site, struct party *server)
{
    errand_start(errand, site);
    site_accept(site, server);
    server_await_request(server);
}

void errand_close(struct errand *errand)
{
    if (errand->exchange)
        exchange_close(errand->exchange);
    text_free(&errand->body);
}

void errand_expect_body(struct errand *errand, struct span body)
{
    AWAIT(errand->ended || errand->failed);
    CU_ASSERT_STRING_EQUAL(errand->cause.text, "");
    CU_ASSERT(span_equal(text_span(&errand->body), body));
    errand_close(errand);
}

void errand_expect_failure(struct errand *errand, enum exchange_failure failure, const char *words)
{
    AWAIT(errand->ended || errand->failed);
    CU_ASSERT(errand->failed && errand->failure == failure && !errand->saw_last);
    if (!strstr(errand->cause.text, words)) {
        printf("\"%s\" lacks \"%s\"\n", errand->cause.text, words);
        CU_FAIL("the cause lacks the expected words");
    }
    errand_close(errand);
}
