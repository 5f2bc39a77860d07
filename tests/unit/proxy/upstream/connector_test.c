#include "base/net/socket.h"
#include "proxy/upstream/upstreams.h"
#include "trip.h"

#include <poll.h>
#include <unistd.h>

static struct site site;
static struct trip trip;
static struct party server;

static void expect_success(void)
{
    trip_connect(&trip, &site, &server);
    struct address listening = socket_local_address(site.listener);
    CU_ASSERT(address_equal(exchange_remote(trip.exchange), &listening));
    party_send(&server, SPAN(OK_RESPONSE));
    trip_expect_body(&trip, SPAN("ok"));
    party_close(&server);
}

static void expect_nothing_sent(enum exchange_failure failure, const char *words)
{
    AWAIT(trip.failed);
    CU_ASSERT_FALSE(exchange_has_sent(trip.exchange));
    trip_expect_failure(&trip, failure, words);
}

TEST(loopback_is_judged_after_resolution_and_whatever_the_pool_holds)
{
    site_open(&site);
    site.request.hop.host = SPAN("harmless.test");
    trip_connect(&trip, &site, &server);
    party_send(&server, SPAN(OK_RESPONSE));
    trip_expect_body(&trip, SPAN("ok"));

    site.request.hop.trusted = false;
    trip_start(&trip, &site);
    expect_nothing_sent(EXCHANGE_FORBIDDEN, "127.0.0.1 is a local");
    CU_ASSERT(accept(site.listener, NULL, NULL) < 0);
    party_close(&server);

    struct network loopback;
    network_parse(SPAN("127.0.0.1"), &loopback);
    site.config.allow_destinations = (struct network_list){&loopback, 1};
    expect_success();
    site_close(&site);
}

TEST(failures_name_the_host_and_the_reason)
{
    site_open(&site);
    site.request.hop.host = SPAN("missing.test");
    trip_start(&trip, &site);
    expect_nothing_sent(EXCHANGE_UNREACHABLE, "missing.test:");
    site.request.hop.host = SPAN("127.0.0.1");
    shutdown(site.listener, SHUT_RD);
    trip_start(&trip, &site);
    expect_nothing_sent(EXCHANGE_UNREACHABLE, "Connection refused");
    site_close(&site);
}

TEST(an_address_that_refuses_or_stalls_gives_way_to_the_next)
{
    site_open(&site);
    site.request.hop.host = SPAN("two.test");
    expect_success();

    /* A listener whose queue is full drops every SYN. */
    int stalled = wire_listen("127.0.0.2", &site.request.hop.port);
    CU_ASSERT(listen(stalled, 0) == 0);
    struct address address = socket_local_address(stalled);
    int filler = socket_connect(&address, &(struct error){0});
    AWAIT(poll(&(struct pollfd){.fd = stalled, .events = POLLIN}, 1, 0) == 1);
    expect_success();

    site.request.hop.host = SPAN("127.0.0.2");
    site.request.hop.connect_ms = 50;
    trip_start(&trip, &site);
    expect_nothing_sent(EXCHANGE_TIMED_OUT, "after 50 ms");
    close(filler);
    close(stalled);
    site_close(&site);
}

TEST(the_certificate_must_be_for_the_name_or_address)
{
    site_open(&site);
    site.request.hop.secure = true;
    expect_success();
    site.request.hop.host = SPAN("secure.test");
    expect_success();
    site.request.hop.host = SPAN("other.test");
    trip_start(&trip, &site);
    site_accept(&site, &server);
    expect_nothing_sent(EXCHANGE_UNREACHABLE, "hostname mismatch");
    party_close(&server);

    close(site.listener);
    site.listener = wire_listen("127.0.0.2", &site.request.hop.port);
    site.request.hop.host = SPAN("127.0.0.2");
    trip_start(&trip, &site);
    site_accept(&site, &server);
    expect_nothing_sent(EXCHANGE_UNREACHABLE, "IP address mismatch");
    party_close(&server);
    site_close(&site);
}

TEST(an_unknown_issuer_is_refused)
{
    site_open(&site);
    SSL_CTX *system_only = tls_client_context("", &(struct error){0});
    upstreams_free(site.upstreams);
    site.upstreams = upstreams_new(wire_loop(), &site.config, system_only);
    site.request.hop.secure = true;
    trip_start(&trip, &site);
    site_accept(&site, &server);
    expect_nothing_sent(EXCHANGE_UNREACHABLE, "self-signed");
    party_close(&server);
    site_close(&site);
    SSL_CTX_free(system_only);
}

TEST(the_connect_timeout_covers_the_handshake)
{
    site_open(&site);
    site.request.hop.secure = true;
    site.config.connect_timeout = 300;
    trip_start(&trip, &site);
    expect_nothing_sent(EXCHANGE_TIMED_OUT, "TLS handshake");
    site_close(&site);
}
