#include "icp/queries.h"

#include "base/metrics/counters.h"

#include <string.h>

void ledger_init(struct ledger *ledger, int64_t min_wait_us, int64_t timeout_us,
                 uint32_t first_number)
{
    memset(ledger, 0, sizeof *ledger);
    ledger_set_waits(ledger, min_wait_us, timeout_us);
    ledger->oldest = ledger->next = first_number;
}

void ledger_set_waits(struct ledger *ledger, int64_t min_wait_us, int64_t timeout_us)
{
    ledger->min_wait_us = MIN(min_wait_us, timeout_us);
    ledger->max_wait_us = ledger->timeout_us = timeout_us;
}

static struct ledger_entry *entry_for(struct ledger *ledger, uint32_t number)
{
    return &ledger->entries[number % ICP_MAX_OPEN_QUERIES];
}

static void answer(struct ledger_entry *entry, int peer)
{
    struct icp_question *question = entry->question;
    entry->question = NULL;
    entry->awaited = 0;
    if (question)
        question->answered(question, peer);
}

void ledger_forget_peer(struct ledger *ledger, int peer)
{
    peer_set others = ~PEER_BIT(peer);
    ledger->silent &= others;
    ledger->overdue &= others;
    ledger->far &= others;
    ledger->denying &= others;
    ledger->standings[peer] = (struct standing){0};
    for (size_t i = 0; i < ICP_MAX_OPEN_QUERIES; i++) {
        struct ledger_entry *entry = &ledger->entries[i];
        entry->unanswered &= others;
        entry->watched &= others;
        entry->awaited &= others;
        if (!entry->awaited)
            answer(entry, ICP_NO_PEER);
    }
}

peer_set ledger_left_out(const struct ledger *ledger)
{
    return ledger->silent | ledger->overdue | ledger->far | ledger->denying;
}

static void limit_wait(struct ledger *ledger, int64_t parent_round_trip_us)
{
    int64_t limit_us = parent_round_trip_us ? parent_round_trip_us / 2 : ledger->timeout_us;
    ledger->max_wait_us = MAX(ledger->min_wait_us, MIN(limit_us, ledger->timeout_us));
}

static int64_t wait_for(const struct ledger *ledger, peer_set peers)
{
    int64_t wait_us = ledger->min_wait_us;
    while (peers) {
        int64_t allowance_us = standing_allowance_us(&ledger->standings[take_peer(&peers)]);
        wait_us = MAX(wait_us, allowance_us);
    }
    return MIN(wait_us, ledger->max_wait_us);
}

static void schedule(struct ledger *ledger, const struct ledger_entry *entry)
{
    int64_t due_us = entry->awaited ? entry->wait_ends_us : entry->sent_us + ledger->timeout_us;
    if (entry->watched && (!ledger->due_us || due_us < ledger->due_us))
        ledger->due_us = due_us;
}

uint32_t ledger_begin(struct ledger *ledger, struct span url, peer_set peers,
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
    if (question)
        limit_wait(ledger, question->parent_round_trip_us);
    peer_set awaited = question ? peers & ~ledger_left_out(ledger) : 0;
    struct ledger_entry *entry = entry_for(ledger, ledger->next);
    *entry = (struct ledger_entry){.number = ledger->next++,
                                   .url_hash = span_hash(url),
                                   .sent_us = now_us,
                                   .wait_ends_us = now_us + wait_for(ledger, awaited),
                                   .unanswered = peers,
                                   .watched = peers & ~ledger->silent,
                                   .awaited = awaited,
                                   .question = question};
    if (!entry->awaited)
        answer(entry, ICP_NO_PEER);
    schedule(ledger, entry);
    return entry->number;
}

bool ledger_recognises(struct ledger *ledger, const struct icp_message *message)
{
    const struct ledger_entry *entry = entry_for(ledger, message->number);
    return entry->number == message->number && entry->url_hash == span_hash(message->url);
}

static void set_member(peer_set *peers, int peer, bool is_member)
{
    *peers = is_member ? *peers | PEER_BIT(peer) : *peers & ~PEER_BIT(peer);
}

bool ledger_note_reply(struct ledger *ledger, int peer, const struct icp_message *reply,
                       int64_t now_us)
{
    struct ledger_entry *entry = entry_for(ledger, reply->number);
    if (!(entry->unanswered & PEER_BIT(peer)) || !ledger_recognises(ledger, reply))
        return false;
    entry->unanswered &= ~PEER_BIT(peer);
    entry->watched &= ~PEER_BIT(peer);
    entry->awaited &= ~PEER_BIT(peer);

    struct standing *standing = &ledger->standings[peer];
    standing_note_reply(standing, reply->opcode, entry->sent_us, now_us, ledger->max_wait_us);
    ledger->silent &= ~PEER_BIT(peer);
    ledger->overdue &= ~PEER_BIT(peer);
    set_member(&ledger->far, peer, standing->mean_us > ledger->max_wait_us);
    set_member(&ledger->denying, peer, standing_denies_us(standing));

    if (reply->opcode == ICP_HIT)
        answer(entry, peer);
    else if (!entry->awaited)
        answer(entry, ICP_NO_PEER);
    return true;
}

/* A peer that has replied to something else since is alive, and only lost a datagram. */
static peer_set unheard_since(const struct ledger *ledger, peer_set peers, int64_t since_us)
{
    peer_set unheard = 0;
    while (peers) {
        int peer = take_peer(&peers);
        set_member(&unheard, peer, ledger->standings[peer].last_reply_us <= since_us);
    }
    return unheard;
}

static void expire_entry(struct ledger *ledger, struct ledger_entry *entry, int64_t now_us)
{
    /* After a reload, the timeout may be shorter than a wait that had begun. */
    bool timed_out = now_us - entry->sent_us >= ledger->timeout_us;
    if (entry->awaited && (timed_out || now_us >= entry->wait_ends_us)) {
        ledger->overdue |= unheard_since(ledger, entry->awaited, entry->sent_us);
        count(COUNTER_ICP_TIMEOUTS);
        answer(entry, ICP_NO_PEER);
    }
    if (timed_out) {
        ledger->silent |= unheard_since(ledger, entry->watched, entry->sent_us);
        entry->watched = 0;
    }
}

int64_t ledger_expire(struct ledger *ledger, int64_t now_us)
{
    /* Waits differ in length, so they do not end in order. */
    if (now_us >= ledger->due_us) {
        ledger->due_us = 0;
        for (uint32_t number = ledger->oldest; number != ledger->next; number++) {
            expire_entry(ledger, entry_for(ledger, number), now_us);
            schedule(ledger, entry_for(ledger, number));
        }
    }
    while (ledger->oldest != ledger->next && !entry_for(ledger, ledger->oldest)->watched)
        ledger->oldest++;
    if (ledger->oldest == ledger->next)
        ledger->due_us = 0;
    return ledger->due_us;
}
