#include "icp/queries.h"

#include "base/metrics/counters.h"

#include <string.h>

void icp_queries_init(struct icp_queries *queries, int64_t min_wait_us, int64_t timeout_us,
                      uint32_t first_number)
{
    memset(queries, 0, sizeof *queries);
    icp_queries_set_waits(queries, min_wait_us, timeout_us);
    queries->oldest = queries->next = first_number;
}

void icp_queries_set_waits(struct icp_queries *queries, int64_t min_wait_us, int64_t timeout_us)
{
    queries->min_wait_us = MIN(min_wait_us, timeout_us);
    queries->max_wait_us = queries->timeout_us = timeout_us;
}

static struct icp_query *entry_for(struct icp_queries *queries, uint32_t number)
{
    return &queries->entries[number % ICP_MAX_OPEN_QUERIES];
}

static void answer(struct icp_query *entry, int peer)
{
    struct icp_question *question = entry->question;
    entry->question = NULL;
    entry->awaited = 0;
    if (question)
        question->answered(question, peer);
}

void icp_queries_forget_peer(struct icp_queries *queries, int peer)
{
    peer_set others = ~PEER_BIT(peer);
    queries->silent &= others;
    queries->overdue &= others;
    queries->far &= others;
    queries->denying &= others;
    queries->stats[peer] = (struct peer_stats){0};
    for (size_t i = 0; i < ICP_MAX_OPEN_QUERIES; i++) {
        struct icp_query *entry = &queries->entries[i];
        entry->unanswered &= others;
        entry->watched &= others;
        entry->awaited &= others;
        if (!entry->awaited)
            answer(entry, ICP_NO_PEER);
    }
}

peer_set icp_queries_left_out(const struct icp_queries *queries)
{
    return queries->silent | queries->overdue | queries->far | queries->denying;
}

static void limit_wait(struct icp_queries *queries, int64_t parent_round_trip_us)
{
    int64_t limit_us = parent_round_trip_us ? parent_round_trip_us / 2 : queries->timeout_us;
    queries->max_wait_us = MAX(queries->min_wait_us, MIN(limit_us, queries->timeout_us));
}

static int64_t wait_for(const struct icp_queries *queries, peer_set peers)
{
    int64_t wait_us = queries->min_wait_us;
    while (peers) {
        int64_t allowance_us = peer_stats_allowance_us(&queries->stats[take_peer(&peers)]);
        wait_us = MAX(wait_us, allowance_us);
    }
    return MIN(wait_us, queries->max_wait_us);
}

static void schedule(struct icp_queries *queries, const struct icp_query *entry)
{
    int64_t due_us = entry->awaited ? entry->wait_ends_us : entry->sent_us + queries->timeout_us;
    if (entry->watched && (!queries->due_us || due_us < queries->due_us))
        queries->due_us = due_us;
}

uint32_t icp_queries_begin(struct icp_queries *queries, struct span url, peer_set peers,
                           struct icp_question *question, int64_t now_us)
{
    if (queries->next == 0) /* Squid takes 0 for no number */
        queries->next++;
    if (queries->next - queries->oldest >= ICP_MAX_OPEN_QUERIES) {
        count(COUNTER_ICP_OVERFLOWS);
        if (question)
            question->answered(question, ICP_NO_PEER);
        return 0;
    }
    if (question)
        limit_wait(queries, question->parent_round_trip_us);
    peer_set awaited = question ? peers & ~icp_queries_left_out(queries) : 0;
    struct icp_query *entry = entry_for(queries, queries->next);
    *entry = (struct icp_query){.number = queries->next++,
                                .url_hash = span_hash(url),
                                .sent_us = now_us,
                                .wait_ends_us = now_us + wait_for(queries, awaited),
                                .unanswered = peers,
                                .watched = peers & ~queries->silent,
                                .awaited = awaited,
                                .question = question};
    if (!entry->awaited)
        answer(entry, ICP_NO_PEER);
    schedule(queries, entry);
    return entry->number;
}

bool icp_queries_recognises(struct icp_queries *queries, const struct icp_message *message)
{
    const struct icp_query *entry = entry_for(queries, message->number);
    return entry->number == message->number && entry->url_hash == span_hash(message->url);
}

static void set_member(peer_set *peers, int peer, bool is_member)
{
    *peers = is_member ? *peers | PEER_BIT(peer) : *peers & ~PEER_BIT(peer);
}

bool icp_queries_note_reply(struct icp_queries *queries, int peer, const struct icp_message *reply,
                            int64_t now_us)
{
    struct icp_query *entry = entry_for(queries, reply->number);
    if (!(entry->unanswered & PEER_BIT(peer)) || !icp_queries_recognises(queries, reply))
        return false;
    entry->unanswered &= ~PEER_BIT(peer);
    entry->watched &= ~PEER_BIT(peer);
    entry->awaited &= ~PEER_BIT(peer);

    struct peer_stats *stats = &queries->stats[peer];
    peer_stats_note_reply(stats, reply->opcode, entry->sent_us, now_us, queries->max_wait_us);
    queries->silent &= ~PEER_BIT(peer);
    queries->overdue &= ~PEER_BIT(peer);
    set_member(&queries->far, peer, stats->mean_us > queries->max_wait_us);
    set_member(&queries->denying, peer, peer_stats_denies_us(stats));

    if (reply->opcode == ICP_HIT)
        answer(entry, peer);
    else if (!entry->awaited)
        answer(entry, ICP_NO_PEER);
    return true;
}

/* A peer that has replied to something else since is alive, and only lost a datagram. */
static peer_set unheard_since(const struct icp_queries *queries, peer_set peers, int64_t since_us)
{
    peer_set unheard = 0;
    while (peers) {
        int peer = take_peer(&peers);
        set_member(&unheard, peer, queries->stats[peer].last_reply_us <= since_us);
    }
    return unheard;
}

static void expire_entry(struct icp_queries *queries, struct icp_query *entry, int64_t now_us)
{
    /* After a reload, the timeout may be shorter than a wait that had begun. */
    bool timed_out = now_us - entry->sent_us >= queries->timeout_us;
    if (entry->awaited && (timed_out || now_us >= entry->wait_ends_us)) {
        queries->overdue |= unheard_since(queries, entry->awaited, entry->sent_us);
        count(COUNTER_ICP_TIMEOUTS);
        answer(entry, ICP_NO_PEER);
    }
    if (timed_out) {
        queries->silent |= unheard_since(queries, entry->watched, entry->sent_us);
        entry->watched = 0;
    }
}

int64_t icp_queries_expire(struct icp_queries *queries, int64_t now_us)
{
    /* Waits differ in length, so they do not end in order. */
    if (now_us >= queries->due_us) {
        queries->due_us = 0;
        for (uint32_t number = queries->oldest; number != queries->next; number++) {
            expire_entry(queries, entry_for(queries, number), now_us);
            schedule(queries, entry_for(queries, number));
        }
    }
    while (queries->oldest != queries->next && !entry_for(queries, queries->oldest)->watched)
        queries->oldest++;
    if (queries->oldest == queries->next)
        queries->due_us = 0;
    return queries->due_us;
}
