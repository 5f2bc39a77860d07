/* What one peer's replies have shown: how long they take, and whether they are refusals. */
#pragma once

#include "icp/message.h"

/* RFC 2187: give up on a neighbour once 95% of this many replies, or more, are DENIED. */
#define ICP_DENIAL_LIMIT 100

struct peer_stats {
    int64_t mean_us, deviation_us; /* smoothed as TCP does (RFC 6298) */
    int64_t last_reply_us;
    uint64_t replies, denials;
};

/* `limit_us` is the longest that any peer is waited for. */
void peer_stats_note_reply(struct peer_stats *stats, enum icp_opcode opcode, int64_t sent_us,
                           int64_t now_us, int64_t limit_us);
/* How long its next reply may be expected to take; INT64_MAX before the first. */
int64_t peer_stats_allowance_us(const struct peer_stats *stats);
bool peer_stats_denies_us(const struct peer_stats *stats);
