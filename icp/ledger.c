#include "icp/ledger.h"

#include "base/counters.h"

#include <string.h>

void ledger_init(struct ledger *ledger, int64_t timeout_us, uint32_t first_number)
{
    memset(ledger, 0, sizeof *ledger);
    ledger->timeout_us = timeout_us;
    ledger->oldest = ledger->next = first_number;
}

static struct ledger_entry *entry_for(struct ledger *ledger, uint32_t number)
{
    return &ledger->entries[number % ICP_MAX_OPEN_QUERIES];
}

static void answer(struct ledger_entry *entry, int peer)
{
    struct icp_question *question = entry->question;
    entry->question = NULL;
    if (question)
        question->answered(question, peer);
}

uint32_t ledger_open(struct ledger *ledger, struct span url, peer_set peers,
                     struct icp_question *question, int64_t now_us)
{
    if (ledger->next == 0) /* Squid takes 0 for no number */
        ledger->next++;
    if (ledger->next - ledger->oldest >= ICP_MAX_OPEN_QUERIES) {
        count(COUNTER_ICP_OVERFLOWS);
        if (question)
            question->answered(question, ICP_NO_PEER);
        return 0;
    }
    struct ledger_entry *entry = entry_for(ledger, ledger->next);
    *entry = (struct ledger_entry){.number = ledger->next++,
                                   .url_hash = span_hash(url),
                                   .sent_us = now_us,
                                   .unanswered = peers,
                                   .awaited = peers & ~ledger->silent,
                                   .question = question};
    if (!entry->awaited)
        answer(entry, ICP_NO_PEER);
    return entry->number;
}

bool ledger_note_reply(struct ledger *ledger, int peer, const struct icp_message *reply,
                       int64_t now_us)
{
    struct ledger_entry *entry = entry_for(ledger, reply->number);
    if (entry->number != reply->number || !(entry->unanswered & PEER_BIT(peer)) ||
        entry->url_hash != span_hash(reply->url))
        return false;
    entry->unanswered &= ~PEER_BIT(peer);
    entry->awaited &= ~PEER_BIT(peer);
    ledger->silent &= ~PEER_BIT(peer);
    ledger->last_reply_us[peer] = now_us;
    if (reply->opcode == ICP_HIT)
        answer(entry, peer);
    else if (!entry->awaited)
        answer(entry, ICP_NO_PEER);
    return true;
}

static void give_up(struct ledger *ledger, struct ledger_entry *entry)
{
    /* A peer that has replied to something else since is alive, and only lost a datagram. */
    for (int peer = 0; peer < ICP_MAX_PEERS; peer++)
        if (ledger->last_reply_us[peer] <= entry->sent_us)
            ledger->silent |= entry->awaited & PEER_BIT(peer);
    entry->awaited = 0;
    if (entry->question)
        count(COUNTER_ICP_TIMEOUTS);
    answer(entry, ICP_NO_PEER);
}

int64_t ledger_expire(struct ledger *ledger, int64_t now_us)
{
    for (; ledger->oldest != ledger->next; ledger->oldest++) {
        struct ledger_entry *entry = entry_for(ledger, ledger->oldest);
        if (!entry->awaited)
            continue;
        if (now_us - entry->sent_us < ledger->timeout_us)
            return entry->sent_us + ledger->timeout_us;
        give_up(ledger, entry);
    }
    return 0;
}
