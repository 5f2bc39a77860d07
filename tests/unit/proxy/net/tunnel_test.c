#include "proxy/net/tunnel.h"
#include "wire.h"

struct relay {
    struct party client, server;
    struct stream *to_client, *to_server;
    struct budgets *budgets;
    struct tunnel *tunnel;
    unsigned ends;
    bool clean;
};

static void on_end(void *context, bool clean)
{
    struct relay *relay = context;
    relay->ends++;
    relay->clean = clean;
}

static void relay_open(struct relay *relay, bool secure, int64_t idle_ms)
{
    struct stream *client, *server;
    *relay = (struct relay){0};
    wire_pair(secure, &client, &relay->to_client);
    wire_pair(secure, &relay->to_server, &server);
    party_start(&relay->client, client);
    party_start(&relay->server, server);
    party_send(&relay->client, SPAN("b"));
    relay->budgets = budgets_new(&(struct config){0});
    relay->tunnel =
        tunnel_start(wire_loop(), account_of_node(relay->budgets),
                     (struct tunnel_side){relay->to_client, wire_pattern(5)},
                     (struct tunnel_side){relay->to_server, SPAN("a")}, idle_ms, on_end, relay);
}

static void relay_close(struct relay *relay)
{
    tunnel_free(relay->tunnel);
    budgets_free(relay->budgets);
    stream_close(relay->to_client);
    stream_close(relay->to_server);
    party_close(&relay->client);
    party_close(&relay->server);
    CU_ASSERT_EQUAL(relay->ends, 1);
}

TEST(one_direction_outlives_the_other_and_waits_for_a_slow_reader)
{
    for (int secure = 0; secure < 2; secure++) {
        struct relay relay;
        relay_open(&relay, secure, 30000);
        AWAIT(party_has(&relay.server, SPAN("ab")));
        stream_end_writing(relay.client.stream);
        AWAIT(relay.server.ended);

        struct span download = wire_pattern(4 * MIB);
        stream_watch_read(relay.client.stream, false);
        party_send(&relay.server, span_skip(download, 5));
        wire_run_for(50);
        CU_ASSERT(relay.server.sent < 2 * MIB);
        CU_ASSERT(wire_run_for(50) < 50);

        stream_watch_read(relay.client.stream, true);
        AWAIT(relay.server.sent == download.len - 5);
        stream_end_writing(relay.server.stream);
        AWAIT(relay.client.ended && relay.ends);
        CU_ASSERT(relay.clean && party_has(&relay.client, download));
        CU_ASSERT_EQUAL(tunnel_bytes_to_client(relay.tunnel), download.len);
        relay_close(&relay);
    }
}

TEST(silence_ends_it)
{
    struct relay relay;
    relay_open(&relay, false, 30);
    AWAIT(relay.ends);
    CU_ASSERT_FALSE(relay.clean);
    relay_close(&relay);
}

TEST(a_failed_side_ends_it)
{
    struct relay relay;
    relay_open(&relay, true, 30000);
    AWAIT(party_has(&relay.server, SPAN("ab")));
    party_abort(&relay.server);
    AWAIT(relay.ends);
    CU_ASSERT_FALSE(relay.clean || relay.client.ended);
    relay_close(&relay);
}
