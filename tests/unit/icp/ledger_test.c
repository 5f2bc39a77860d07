#include "icp/ledger.h"
#include "unit.h"

#define URL SPAN("http://a/")
#define BOTH (PEER_BIT(0) | PEER_BIT(1))
#define TIMEOUT 100
#define WAITING (-2)

static struct ledger ledger;
static int outcome;

static void answered(UNUSED struct icp_question *question, int peer)
{
    outcome = peer;
}

static uint32_t ask(int64_t now)
{
    static struct icp_question question = {.answered = answered};
    outcome = WAITING;
    return ledger_open(&ledger, URL, BOTH, &question, now);
}

static bool reply(int peer, enum icp_opcode opcode, uint32_t number, int64_t now)
{
    return ledger_note_reply(&ledger, peer, &(struct icp_message){opcode, number, URL}, now);
}

TEST(the_first_hit_wins)
{
    ledger_init(&ledger, TIMEOUT, 7);
    uint32_t number = ask(1);
    CU_ASSERT(reply(1, ICP_HIT, number, 2) && outcome == 1);
    CU_ASSERT(reply(0, ICP_HIT, number, 3) && outcome == 1);
    CU_ASSERT_EQUAL(ledger_expire(&ledger, 4), 0);
}

TEST(the_last_miss_ends_the_wait)
{
    ledger_init(&ledger, TIMEOUT, 7);
    uint32_t number = ask(1);
    CU_ASSERT(reply(0, ICP_MISS, number, 2) && outcome == WAITING);
    CU_ASSERT(reply(1, ICP_DENIED, number, 3) && outcome == ICP_NO_PEER);
}

TEST(a_reply_must_match_peer_number_and_url_and_counts_once)
{
    ledger_init(&ledger, TIMEOUT, 7);
    uint32_t number = ask(1);
    CU_ASSERT_FALSE(reply(2, ICP_HIT, number, 2));
    CU_ASSERT_FALSE(reply(0, ICP_HIT, number + ICP_MAX_OPEN_QUERIES, 2));
    struct icp_message other_url = {ICP_HIT, number, SPAN("http://b/")};
    CU_ASSERT_FALSE(ledger_note_reply(&ledger, 0, &other_url, 2));
    CU_ASSERT(reply(0, ICP_MISS, number, 2));
    CU_ASSERT_FALSE(reply(0, ICP_HIT, number, 2));
    CU_ASSERT_EQUAL(outcome, WAITING);
}

TEST(a_silent_peer_is_left_out_until_it_answers)
{
    ledger_init(&ledger, TIMEOUT, 7);
    reply(0, ICP_MISS, ask(1), 2);
    CU_ASSERT(ledger_expire(&ledger, TIMEOUT) == TIMEOUT + 1 && outcome == WAITING);
    CU_ASSERT(ledger_expire(&ledger, TIMEOUT + 1) == 0 && outcome == ICP_NO_PEER);
    CU_ASSERT_EQUAL(ledger.silent, PEER_BIT(1));
    uint32_t number = ask(200);
    CU_ASSERT(reply(0, ICP_MISS, number, 201) && outcome == ICP_NO_PEER);
    CU_ASSERT(reply(1, ICP_MISS, number, 202));
    CU_ASSERT(reply(0, ICP_MISS, ask(300), 301) && outcome == WAITING);
}

TEST(one_lost_datagram_does_not_silence_a_peer)
{
    ledger_init(&ledger, TIMEOUT, 7);
    ask(1);
    reply(0, ICP_MISS, ask(2), 3);
    ledger_expire(&ledger, 1000);
    CU_ASSERT_EQUAL(ledger.silent, PEER_BIT(1));
}

TEST(open_queries_are_bounded_and_never_numbered_zero)
{
    ledger_init(&ledger, TIMEOUT, UINT32_MAX - 5);
    for (int i = 0; i < ICP_MAX_OPEN_QUERIES - 1; i++)
        CU_ASSERT(ask(1) != 0 && outcome == WAITING);
    CU_ASSERT(ask(1) == 0 && outcome == ICP_NO_PEER);
    ledger_expire(&ledger, 1000);
    CU_ASSERT(ask(1000) != 0);
}
