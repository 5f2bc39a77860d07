#include "icp/queries.h"
#include "unit.h"

#define URL SPAN("http://a/")
#define BOTH (PEER_BIT(0) | PEER_BIT(1))
#define TIMEOUT 100
#define WAITING (-2)

static struct icp_queries queries;
static int outcome;

static void answered(UNUSED struct icp_question *question, int peer)
{
    outcome = peer;
}

static struct icp_question question = {.answered = answered};

static uint32_t ask(int64_t now)
{
    outcome = WAITING;
    return icp_queries_begin(&queries, URL, BOTH, &question, now);
}

static bool reply(int peer, enum icp_opcode opcode, uint32_t number, int64_t now)
{
    return icp_queries_note_reply(&queries, peer, &(struct icp_message){opcode, number, URL}, now);
}

TEST(the_first_hit_wins)
{
    icp_queries_init(&queries, TIMEOUT, TIMEOUT, 7);
    uint32_t number = ask(1);
    CU_ASSERT(reply(1, ICP_HIT, number, 2) && outcome == 1);
    CU_ASSERT(reply(0, ICP_HIT, number, 3) && outcome == 1);
    CU_ASSERT_EQUAL(icp_queries_expire(&queries, 4), 0);
}

TEST(the_last_miss_ends_the_wait)
{
    icp_queries_init(&queries, TIMEOUT, TIMEOUT, 7);
    uint32_t number = ask(1);
    CU_ASSERT(reply(0, ICP_MISS, number, 2) && outcome == WAITING);
    CU_ASSERT(reply(1, ICP_DENIED, number, 3) && outcome == ICP_NO_PEER);
}

TEST(a_reply_must_match_peer_number_and_url_and_counts_once)
{
    icp_queries_init(&queries, TIMEOUT, TIMEOUT, 7);
    uint32_t number = ask(1);
    CU_ASSERT_FALSE(reply(2, ICP_HIT, number, 2));
    CU_ASSERT_FALSE(reply(0, ICP_HIT, number + ICP_MAX_OPEN_QUERIES, 2));
    struct icp_message other_url = {ICP_HIT, number, SPAN("http://b/")};
    CU_ASSERT_FALSE(icp_queries_note_reply(&queries, 0, &other_url, 2));
    CU_ASSERT(reply(0, ICP_MISS, number, 2));
    CU_ASSERT_FALSE(reply(0, ICP_HIT, number, 2));
    CU_ASSERT_EQUAL(outcome, WAITING);
}

TEST(a_silent_peer_is_left_out_until_it_answers)
{
    icp_queries_init(&queries, TIMEOUT, TIMEOUT, 7);
    reply(0, ICP_MISS, ask(1), 2);
    CU_ASSERT(icp_queries_expire(&queries, TIMEOUT) == TIMEOUT + 1 && outcome == WAITING);
    CU_ASSERT(icp_queries_expire(&queries, TIMEOUT + 1) == 0 && outcome == ICP_NO_PEER);
    CU_ASSERT_EQUAL(queries.silent, PEER_BIT(1));
    uint32_t number = ask(200);
    CU_ASSERT(reply(0, ICP_MISS, number, 201) && outcome == ICP_NO_PEER);
    CU_ASSERT(reply(1, ICP_MISS, number, 202));
    CU_ASSERT(reply(0, ICP_MISS, ask(300), 301) && outcome == WAITING);
}

TEST(one_lost_datagram_does_not_silence_a_peer)
{
    icp_queries_init(&queries, TIMEOUT, TIMEOUT, 7);
    ask(1);
    reply(0, ICP_MISS, ask(2), 3);
    icp_queries_expire(&queries, 1000);
    CU_ASSERT_EQUAL(queries.silent, PEER_BIT(1));
}

TEST(open_queries_are_bounded_and_never_numbered_zero)
{
    icp_queries_init(&queries, TIMEOUT, TIMEOUT, UINT32_MAX - 5);
    for (int i = 0; i < ICP_MAX_OPEN_QUERIES - 1; i++)
        CU_ASSERT(ask(1) != 0 && outcome == WAITING);
    CU_ASSERT(ask(1) == 0 && outcome == ICP_NO_PEER);
    icp_queries_expire(&queries, 1000);
    CU_ASSERT(ask(1000) != 0);
}

#define MS INT64_C(1000)

/* Peer 0 replies at once to each query, and peer 1 after `delay`. Returns the time afterwards. */
static int64_t exchange(int64_t now, int rounds, int64_t delay, enum icp_opcode opcode)
{
    for (int i = 0; i < rounds; i++, now += 1000 * MS) {
        uint32_t number = ask(now);
        reply(0, ICP_MISS, number, now + 1);
        icp_queries_expire(&queries, now + delay);
        reply(1, opcode, number, now + delay);
        icp_queries_expire(&queries, now + delay);
    }
    return now;
}

static int64_t wait_after(int rounds, int64_t delay, int64_t parent_round_trip)
{
    icp_queries_init(&queries, 5 * MS, 50 * MS, 7);
    question.parent_round_trip_us = parent_round_trip;
    int64_t now = exchange(1, rounds, delay, ICP_MISS);
    ask(now);
    question.parent_round_trip_us = 0;
    return icp_queries_expire(&queries, now) - now;
}

TEST(the_wait_follows_round_trips_within_its_bounds)
{
    CU_ASSERT_EQUAL(wait_after(0, 0, 0), 50 * MS);
    CU_ASSERT_EQUAL(wait_after(0, 0, 400 * MS), 50 * MS);
    CU_ASSERT_EQUAL(wait_after(0, 0, 40 * MS), 20 * MS);
    CU_ASSERT_EQUAL(wait_after(0, 0, 1 * MS), 5 * MS);
    CU_ASSERT_EQUAL(wait_after(50, 100, 40 * MS), 5 * MS);
    int64_t wait = wait_after(50, 12 * MS, 40 * MS);
    CU_ASSERT(wait > 12 * MS && wait < 14 * MS);
    CU_ASSERT_EQUAL(wait_after(50, 30 * MS, 40 * MS), 5 * MS);
}

TEST(a_far_peer_is_left_out_until_it_is_near_and_one_stall_is_forgiven)
{
    icp_queries_init(&queries, 5 * MS, 50 * MS, 7);
    int64_t now = exchange(1, 1, 900 * MS, ICP_MISS);
    CU_ASSERT_EQUAL(icp_queries_left_out(&queries), 0);
    now = exchange(now, 10, 90 * MS, ICP_MISS);
    CU_ASSERT_EQUAL(icp_queries_left_out(&queries), PEER_BIT(1));
    exchange(now, 6, MS, ICP_MISS);
    CU_ASSERT_EQUAL(icp_queries_left_out(&queries), 0);
}

TEST(a_missed_wait_leaves_a_peer_out_before_it_is_called_silent)
{
    icp_queries_init(&queries, 5 * MS, 50 * MS, 7);
    int64_t now = exchange(1, 5, 100, ICP_MISS);
    reply(0, ICP_MISS, ask(now), now + 1);
    CU_ASSERT_EQUAL(icp_queries_expire(&queries, now + 5 * MS), now + 50 * MS);
    CU_ASSERT(outcome == ICP_NO_PEER && !queries.silent &&
              icp_queries_left_out(&queries) == PEER_BIT(1));
}

TEST(a_peer_that_keeps_denying_is_left_out_until_it_relents)
{
    icp_queries_init(&queries, 5 * MS, 50 * MS, 7);
    int64_t now = exchange(1, ICP_DENIAL_LIMIT - 1, 100, ICP_DENIED);
    CU_ASSERT_EQUAL(queries.denying, 0);
    now = exchange(now, 1, 100, ICP_DENIED);
    CU_ASSERT_EQUAL(queries.denying, PEER_BIT(1));
    exchange(now, 1, 100, ICP_MISS);
    CU_ASSERT_EQUAL(queries.denying, 0);
}

TEST(a_question_is_answered_when_a_reload_cuts_the_timeout_below_its_wait)
{
    icp_queries_init(&queries, 10 * TIMEOUT, 10 * TIMEOUT, 7);
    ask(1);
    icp_queries_set_waits(&queries, TIMEOUT, TIMEOUT);
    icp_queries_begin(&queries, URL, BOTH, NULL, 2); /* a probe, which expires first */
    for (int64_t due = queries.due_us; due;)
        due = icp_queries_expire(&queries, due);
    CU_ASSERT_EQUAL(outcome, ICP_NO_PEER);
}
