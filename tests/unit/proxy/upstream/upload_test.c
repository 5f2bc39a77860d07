#include "base/metrics/counters.h"
#include "trip.h"

#define POST_HEAD "POST / HTTP/1.1\r\nHost: a\r\n"

static struct site site;
static struct trip trip;
static struct party server;
static struct span unsent;

static void feed(void *context UNUSED)
{
    size_t size = MIN(unsent.len, upload_room(site.request.upload));
    upload_add(site.request.upload, (struct span){unsent.at, size});
    unsent = span_skip(unsent, size);
}

static struct upload *open_upload(uint64_t length, struct span body)
{
    site_open(&site);
    site.request.method = METHOD_POST;
    site.request.head = SPAN(POST_HEAD);
    site.request.upload = upload_hold(upload_new(wire_loop(), length, feed, NULL));
    unsent = body;
    feed(NULL);
    return site.request.upload;
}

static void close_all(void)
{
    upload_release(site.request.upload);
    party_close(&server);
    site_close(&site);
}

TEST(a_large_body_passes_and_its_connection_is_kept)
{
    for (int secure = 0; secure < 2; secure++) {
        struct span body = wire_pattern(3000000);
        struct span head = SPAN(POST_HEAD "Content-Length: 3000000\r\n\r\n");
        struct upload *upload = open_upload(body.len, body);
        site.request.hop.secure = secure;
        trip_start(&trip, &site);
        site_accept(&site, &server);
        AWAIT(unsent.len == 0);
        upload_finish(upload);
        upload_abandon(upload);
        AWAIT(server.received.len == head.len + body.len);
        CU_ASSERT(span_starts_with(text_span(&server.received), head));
        CU_ASSERT(span_ends_with(text_span(&server.received), body));
        party_send(&server, SPAN(OK_RESPONSE));
        trip_expect_body(&trip, SPAN("ok"));
        CU_ASSERT_EQUAL(counter_value(COUNTER_UPSTREAM_IDLE), 1);
        close_all();
    }
}

TEST(an_untouched_body_serves_the_next_route_and_a_drained_one_does_not)
{
    struct upload *upload = open_upload(LENGTH_UNKNOWN, SPAN("hello"));
    upload_finish(upload);
    upload_abandon(upload);
    site.request.hop.trusted = false;
    trip_start(&trip, &site);
    trip_expect_failure(&trip, EXCHANGE_FORBIDDEN, "allow_destinations");

    site.request.hop.trusted = true;
    trip_start(&trip, &site);
    site_accept(&site, &server);
    AWAIT(party_has(&server,
                    SPAN(POST_HEAD "Transfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n")));
    trip_close(&trip);

    trip_start(&trip, &site);
    trip_expect_failure(&trip, EXCHANGE_BROKEN, "twice");
    close_all();
}

TEST(an_early_response_gets_through_and_spoils_the_connection)
{
    struct upload *upload = open_upload(30 * MIB, wire_pattern(30 * MIB));
    trip_connect(&trip, &site, &server);
    stream_watch_read(server.stream, false);
    party_send(&server, SPAN("HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\n\r\nno"));
    trip_expect_body(&trip, SPAN("no"));
    CU_ASSERT_EQUAL(counter_value(COUNTER_UPSTREAM_IDLE), 0);
    feed(NULL);
    CU_ASSERT(unsent.len > 0 && upload_room(upload) == 0);
    upload_abandon(upload);
    close_all();
}

TEST(a_slow_client_is_no_timeout_but_one_that_leaves_is_a_failure)
{
    struct upload *upload = open_upload(LENGTH_UNKNOWN, SPAN(""));
    site.request.hop.silence_ms = 30;
    trip_connect(&trip, &site, &server);
    wire_run_for(100);
    CU_ASSERT_FALSE(trip.failed);
    upload_abandon(upload);
    trip_expect_failure(&trip, EXCHANGE_BROKEN, "did not finish");
    AWAIT(server.ended);
    CU_ASSERT_EQUAL(server.received.len, 0);
    close_all();
}
