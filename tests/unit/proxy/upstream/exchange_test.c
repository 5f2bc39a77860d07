#include "trip.h"

#define CHUNKED_HEAD "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
#define UNFRAMED_HEAD "HTTP/1.1 200 OK\r\n\r\n"

static struct site site;
static struct trip trip;
static struct party server;

static void answer_with(const char *response)
{
    trip_connect(&trip, &site, &server);
    party_send(&server, span_of(response));
}

static void frame(struct text *out, enum framing framing, struct span body, unsigned *seed)
{
    if (framing == FRAMING_LENGTH)
        text_format(out, "HTTP/1.1 200 OK\r\nContent-Length: %zu\r\n\r\n", body.len);
    else
        text_add(out, framing == FRAMING_CLOSE ? SPAN(UNFRAMED_HEAD) : SPAN(CHUNKED_HEAD));
    if (framing != FRAMING_CHUNKED) {
        text_add(out, body);
        return;
    }
    while (body.len > 0) {
        size_t size = 1 + (size_t)rand_r(seed) % (rand_r(seed) % 8 ? 50 : 100000);
        size = MIN(size, body.len);
        text_format(out, "%zx\r\n", size);
        text_add(out, (struct span){body.at, size});
        text_add(out, SPAN("\r\n"));
        body = span_skip(body, size);
    }
    text_add(out, SPAN("0\r\nTrailer: x\r\n\r\n"));
}

static void download_with_pauses(enum framing framing, unsigned seed)
{
    struct span body = wire_pattern(MIB + (size_t)rand_r(&seed) % 1000);
    struct text response = {0};
    frame(&response, framing, body, &seed);
    trip_connect(&trip, &site, &server);
    trip.body_limit = 0;
    party_send(&server, text_span(&response));
    for (bool closed = false; !trip.ended && !trip.failed;) {
        AWAIT(trip.paused || trip.ended || trip.failed || (!closed && server.sent == response.len));
        if (!closed && server.sent == response.len) {
            stream_end_writing(server.stream);
            closed = true;
        }
        trip.paused = false;
        trip.body_limit += 1 + (size_t)rand_r(&seed) % 60000;
        trip.room_size = 1 + (size_t)rand_r(&seed) % 30000;
        exchange_resume(trip.exchange);
    }
    CU_ASSERT_EQUAL(trip.length, framing == FRAMING_LENGTH ? body.len : LENGTH_UNKNOWN);
    CU_ASSERT(trip.saw_last || framing != FRAMING_LENGTH);
    trip_expect_body(&trip, body);
    party_close(&server);
    text_free(&response);
}

TEST(every_framing_survives_pauses_and_odd_rooms)
{
    for (unsigned seed = 0; seed < 12; seed++) {
        site_open(&site);
        site.request.hop.secure = seed % 2;
        download_with_pauses(FRAMING_LENGTH + seed % 3, seed);
        site_close(&site);
    }
}

TEST(a_response_may_come_a_byte_at_a_time)
{
    site_open(&site);
    trip_connect(&trip, &site, &server);
    const char *response = "HTTP/1.1 103 Hints\r\n\r\n" CHUNKED_HEAD "2;x\r\nok\r\n0\r\n\r\n";
    for (const char *at = response; *at; at++) {
        CU_ASSERT_FALSE(trip.ended);
        party_send(&server, (struct span){at, 1});
        wire_turn();
    }
    CU_ASSERT_EQUAL(trip.interims, 1);
    trip_expect_body(&trip, SPAN("ok"));
    party_close(&server);
    site_close(&site);
}

TEST(a_response_to_head_ends_with_its_head)
{
    site_open(&site);
    site.request.method = METHOD_HEAD;
    answer_with("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n");
    trip_expect_body(&trip, SPAN(""));
    CU_ASSERT(trip.status == 200 && trip.length == 0);
    party_close(&server);
    site_close(&site);
}

TEST(a_cut_body_is_a_failure)
{
    static const struct {
        const char *response;
        bool reset, secure;
    } cases[] = {
        {"HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nok", false, false},
        {CHUNKED_HEAD "2\r\nok\r\n", false, false},
        {UNFRAMED_HEAD "ok", true, false},
        {UNFRAMED_HEAD "ok", true, true},
    };
    site_open(&site);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        site.request.hop.secure = cases[i].secure;
        answer_with(cases[i].response);
        AWAIT(trip.body.len == 2);
        (cases[i].reset ? party_abort : party_close)(&server);
        trip_expect_failure(&trip, EXCHANGE_BROKEN, "before the body");
    }
    site_close(&site);
}

TEST(malformed_responses_are_refused)
{
    struct text interims = {0}, huge = {0};
    for (int i = 0; i < 33; i++)
        text_add(&interims, SPAN("HTTP/1.1 100 Continue\r\n\r\n"));
    text_format(&huge, "HTTP/1.1 200 OK\r\nX: %0*d\r\n\r\n", (int)HTTP_MAX_HEAD, 0);
    struct span responses[] = {
        SPAN("hello\r\n\r\n"),
        SPAN("HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n"),
        SPAN(CHUNKED_HEAD "2\r\nokay\r\n"),
        SPAN("HTTP/1.1 101 Switching\r\n\r\n"),
        text_span(&interims),
        text_span(&huge),
    };
    site_open(&site);
    for (size_t i = 0; i < COUNT_OF(responses); i++) {
        trip_connect(&trip, &site, &server);
        party_send(&server, responses[i]);
        trip_expect_failure(&trip, EXCHANGE_MALFORMED, "malformed response");
        party_close(&server);
    }
    site_close(&site);
    text_free(&interims);
    text_free(&huge);
}

TEST(any_event_may_close_the_exchange)
{
    site_open(&site);
    for (enum trip_event event = AT_INTERIM; event <= AT_END; event++) {
        trip_connect(&trip, &site, &server);
        trip.close_at = event;
        party_send(&server, SPAN("HTTP/1.1 100 Continue\r\n\r\n" UNFRAMED_HEAD "ok"));
        stream_end_writing(server.stream);
        AWAIT(!trip.exchange && (server.ended || server.failed));
        trip_close(&trip);
        party_close(&server);
    }
    site_close(&site);
}

TEST(silence_times_out_but_not_while_paused)
{
    site_open(&site);
    site.request.hop.silence_ms = 30;
    trip_start(&trip, &site);
    trip_expect_failure(&trip, EXCHANGE_TIMED_OUT, "30 ms while waiting for the response");
    site_accept(&site, &server);
    party_close(&server);

    site.request.hop.silence_ms = 30000;
    site.config.upstream_timeout = 30;
    answer_with(UNFRAMED_HEAD "ok");
    trip.body_limit = 1;
    AWAIT(trip.paused);
    wire_run_for(100);
    CU_ASSERT_FALSE(trip.failed);
    trip.body_limit = SIZE_MAX;
    exchange_resume(trip.exchange);
    trip_expect_failure(&trip, EXCHANGE_TIMED_OUT, "rest of the body");
    party_close(&server);
    site_close(&site);
}

TEST(a_hop_found_unresponsive_is_given_up_inside_the_body)
{
    atomic_bool unresponsive = false;
    site_open(&site);
    site.request.hop.unresponsive = &unresponsive;
    answer_with(UNFRAMED_HEAD "ok");
    AWAIT(trip.body.len == 2);
    unresponsive = true;
    trip_expect_failure(&trip, EXCHANGE_TIMED_OUT, "unresponsive");
    party_close(&server);
    site_close(&site);
}

static void expect_tunnel(unsigned status, struct span early)
{
    trip.close_at = AT_END;
    AWAIT(trip.tunnel);
    CU_ASSERT(trip.status == status && span_equal(text_span(&trip.body), early));
    trip_close(&trip);
    struct party owner;
    party_start(&owner, trip.tunnel);
    party_send(&server, SPAN("later"));
    AWAIT(party_has(&owner, SPAN("later")));
    party_close(&owner);
    party_close(&server);
}

TEST(tunnels_hand_over_the_stream)
{
    site_open(&site);
    site.request.upgrade = true;
    answer_with("HTTP/1.1 101 Switching\r\n\r\nearly");
    expect_tunnel(101, SPAN("early"));

    site.request.upgrade = false;
    site.request.method = METHOD_CONNECT;
    answer_with("HTTP/1.1 200 OK\r\n\r\nearly");
    expect_tunnel(200, SPAN("early"));
    answer_with("HTTP/1.1 403 Forbidden\r\nContent-Length: 2\r\n\r\nno");
    trip_expect_body(&trip, SPAN("no"));
    party_close(&server);

    site.request.head = SPAN("");
    trip_start(&trip, &site);
    trip.close_at = AT_END;
    site_accept(&site, &server);
    expect_tunnel(0, SPAN(""));
    site_close(&site);
}
