#include "base/metrics/counters.h"
#include "proxy/upstream/pool.h"
#include "trip.h"

static struct site site;
static struct trip trip;
static struct party server;

static int64_t idle_count(void)
{
    return counter_value(COUNTER_UPSTREAM_IDLE);
}

static void open_with_idle_connection(bool secure)
{
    site_open(&site);
    site.request.hop.secure = secure;
    trip_connect(&trip, &site, &server);
    party_send(&server, SPAN(OK_RESPONSE));
    trip_expect_body(&trip, SPAN("ok"));
    CU_ASSERT_EQUAL(idle_count(), 1);
}

TEST(a_connection_is_used_again_until_the_server_closes_it)
{
    for (int secure = 0; secure < 2; secure++) {
        open_with_idle_connection(secure);
        trip_start(&trip, &site);
        CU_ASSERT(exchange_has_sent(trip.exchange));
        trip.close_at = AT_HEAD; /* the whole body has come with it */
        server_await_request(&server);
        party_send(&server, SPAN(OK_RESPONSE));
        AWAIT(idle_count() == 1);
        trip_close(&trip);
        party_close(&server);
        AWAIT(idle_count() == 0);
        site_close(&site);
    }
}

TEST(stray_bytes_never_become_the_next_response)
{
    open_with_idle_connection(false);
    party_send(&server, SPAN("HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nbad"));
    struct party second;
    trip_connect(&trip, &site, &second);
    party_send(&second, SPAN(OK_RESPONSE));
    trip_expect_body(&trip, SPAN("ok"));
    party_close(&second);
    party_close(&server);
    site_close(&site);
}

TEST(only_an_idempotent_request_is_sent_again_and_only_once)
{
    open_with_idle_connection(false);
    trip_start(&trip, &site);
    party_close(&server);
    site_accept(&site, &server);
    AWAIT(party_has(&server, SPAN(GET_HEAD "\r\n")));
    party_close(&server);
    trip_expect_failure(&trip, EXCHANGE_BROKEN, "before a response");
    site_close(&site);

    open_with_idle_connection(false);
    site.request.method = METHOD_POST;
    trip_start(&trip, &site);
    party_close(&server);
    trip_expect_failure(&trip, EXCHANGE_BROKEN, "before a response");
    site_close(&site);
}

TEST(some_messages_spoil_their_connection)
{
    static const char *const cases[][2] = {
        {GET_HEAD, OK_RESPONSE "extra"},
        {GET_HEAD, "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok"},
        {GET_HEAD, "HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nok"},
        {GET_HEAD, "HTTP/1.1 401 No\r\nWWW-Authenticate: Basic realm=a, ntlm\r\n"
                   "Content-Length: 2\r\n\r\nok"},
        {GET_HEAD "authorization: Negotiate YQ==\r\n", OK_RESPONSE},
        {GET_HEAD "Proxy-Authorization: NTLM YQ==\r\n", OK_RESPONSE},
        {GET_HEAD "Connection: close\r\n", OK_RESPONSE},
    };
    site_open(&site);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        site.request.head = span_of(cases[i][0]);
        trip_connect(&trip, &site, &server);
        party_send(&server, span_of(cases[i][1]));
        trip_expect_body(&trip, SPAN("ok"));
        CU_ASSERT_EQUAL(idle_count(), 0);
        party_close(&server);
    }
    site_close(&site);
}

TEST(the_newest_goes_first_and_the_oldest_makes_way)
{
    struct pool *pool = pool_new(wire_loop(), 50);
    struct hop hop = {.host = SPAN("a"), .port = 80};
    struct stream *near = NULL, *far[POOL_MAX_PER_HOST + 1];
    for (size_t i = 0; i < COUNT_OF(far); i++) {
        wire_pair(false, &near, &far[i]);
        pool_put(pool, &hop, near);
    }
    char byte;
    CU_ASSERT_EQUAL(idle_count(), POOL_MAX_PER_HOST);
    CU_ASSERT(stream_read(far[0], &byte, 1) == STREAM_END);
    CU_ASSERT_PTR_NULL(
        pool_take(pool, &(struct hop){.host = hop.host, .port = 80, .secure = true}, INT64_MAX));
    CU_ASSERT_PTR_NULL(pool_take(pool, &hop, -1));
    CU_ASSERT_PTR_EQUAL_FATAL(pool_take(pool, &hop, INT64_MAX), near);
    stream_close(near);
    AWAIT(idle_count() == 0);
    for (size_t i = 0; i < COUNT_OF(far); i++)
        stream_close(far[i]);
    pool_free(pool);
}
