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
struct ledger_entry {
    uint32_t number;
    uint64_t url_hash;
    int64_t sent_us, wait_ends_us;
    peer_set unanswered;
    peer_set watched; /* those of `unanswered` that the timeout will show to be silent */
    peer_set awaited; /* those of `watched` that the question waits for */
    struct icp_question *question; /* NULL once answered, and for a probe */
};

struct ledger {
    int64_t min_wait_us, timeout_us;
    int64_t max_wait_us; /* between those two, by how far the parent is */
    /* None of these is waited for. */
    peer_set silent;  /* let the timeout pass */
    peer_set overdue; /* let a wait pass, and have said nothing since */
    peer_set far;     /* take longer than the longest wait, on average */
    peer_set denying;
    struct standing standings[ICP_MAX_PEERS];
    uint32_t oldest, next; /* the numbers that may still be watched */
    int64_t due_us;        /* nothing expires before this; 0 if nothing is watched */
    struct ledger_entry entries[ICP_MAX_OPEN_QUERIES];
};

/* Takes the lowest member out of a set that has one. */
static inline int take_peer(peer_set *peers)
{
    int peer = __builtin_ctzll(*peers);
    *peers &= ~PEER_BIT(peer);
    return peer;
}

void ledger_init(struct ledger *ledger, int64_t min_wait_us, int64_t timeout_us,
                 uint32_t first_number);
void ledger_set_waits(struct ledger *ledger, int64_t min_wait_us, int64_t timeout_us);
/* Clears the peer's record, for its index to be given to another. No question waits for it now. */
void ledger_forget_peer(struct ledger *ledger, int peer);
peer_set ledger_left_out(const struct ledger *ledger);
/* Whether this number and URL are those of a query of ours. */
bool ledger_recognises(struct ledger *ledger, const struct icp_message *message);
/* Returns the number to send to `peers`, or 0 if too many queries are open. `question` may be NULL.
 * It is answered at once if there is no room, or nobody is worth waiting for. */
uint32_t ledger_begin(struct ledger *ledger, struct span url, peer_set peers,
                      struct icp_question *question, int64_t now_us);
/* False, with nothing changed, unless that peer owes a reply with that number and URL. */
bool ledger_note_reply(struct ledger *ledger, int peer, const struct icp_message *reply,
                       int64_t now_us);
/* Ends the waits that are over. Returns when to call again, or 0 if nothing is watched. */
int64_t ledger_expire(struct ledger *ledger, int64_t now_us);
