/* The queries under way and what they show of each peer's health. No I/O; the clock is passed in.
 */
#pragma once

#include "base/loop.h"
#include "icp/peer_stats.h"

#define ICP_MAX_PEERS 64
#define ICP_MAX_OPEN_QUERIES 4096 /* a power of two, so that numbers may wrap */
#define ICP_NO_PEER (-1)

typedef uint64_t peer_set;
#define PEER_BIT(peer) ((peer_set)1 << (peer))

/* The asker owns this and its URL, and leaves both alone until `answered` is called, once. */
struct icp_question {
    struct span url;
    peer_set peers;                                            /* whom to ask */
    void (*answered)(struct icp_question *question, int peer); /* who has it, or ICP_NO_PEER */
    int64_t parent_round_trip_us;                              /* 0 if unknown */
    /* The endpoint's. */
    struct task task;
    struct icp_endpoint *endpoint;
};

/* It stays after its answer, until its place is needed, so that a late reply is still known. */
struct icp_query {
    uint32_t number;
    uint64_t url_hash;
    int64_t sent_us, wait_ends_us;
    peer_set unanswered;
    peer_set watched; /* those of `unanswered` that the timeout will show to be silent */
    peer_set awaited; /* those of `watched` that the question waits for */
    struct icp_question *question; /* NULL once answered, and for a probe */
};

struct icp_queries {
    int64_t min_wait_us, timeout_us;
    int64_t max_wait_us; /* between those two, by how far the parent is */
    /* None of these is waited for. */
    peer_set silent;  /* let the timeout pass */
    peer_set overdue; /* let a wait pass, and have said nothing since */
    peer_set far;     /* take longer than the longest wait, on average */
    peer_set denying;
    struct peer_stats stats[ICP_MAX_PEERS];
    uint32_t oldest, next; /* the numbers that may still be watched */
    int64_t due_us;        /* nothing expires before this; 0 if nothing is watched */
    struct icp_query entries[ICP_MAX_OPEN_QUERIES];
};

/* Takes the lowest member out of a set that has one. */
static inline int take_peer(peer_set *peers)
{
    int peer = __builtin_ctzll(*peers);
    *peers &= ~PEER_BIT(peer);
    return peer;
}

void icp_queries_init(struct icp_queries *queries, int64_t min_wait_us, int64_t timeout_us,
                      uint32_t first_number);
void icp_queries_set_waits(struct icp_queries *queries, int64_t min_wait_us, int64_t timeout_us);
/* Clears the peer's record, for its index to be given to another. No question waits for it now. */
void icp_queries_forget_peer(struct icp_queries *queries, int peer);
peer_set icp_queries_left_out(const struct icp_queries *queries);
/* Whether this number and URL are those of a query of ours. */
bool icp_queries_recognises(struct icp_queries *queries, const struct icp_message *message);
/* Returns the number to send to `peers`, or 0 if too many queries are open. `question` may be NULL.
 * It is answered at once if there is no room, or nobody is worth waiting for. */
uint32_t icp_queries_begin(struct icp_queries *queries, struct span url, peer_set peers,
                           struct icp_question *question, int64_t now_us);
/* False, with nothing changed, unless that peer owes a reply with that number and URL. */
bool icp_queries_note_reply(struct icp_queries *queries, int peer, const struct icp_message *reply,
                            int64_t now_us);
/* Ends the waits that are over. Returns when to call again, or 0 if nothing is watched. */
int64_t icp_queries_expire(struct icp_queries *queries, int64_t now_us);
