#include "icp/peer_stats.h"

#include <stdlib.h>

#define DENIAL_PERCENT 95

void peer_stats_note_reply(struct peer_stats *stats, enum icp_opcode opcode, int64_t sent_us,
                           int64_t now_us, int64_t limit_us)
{
    /* Cut short, so that one long stall cannot make a near peer look far. */
    int64_t error_us = MIN(now_us - sent_us, 2 * limit_us) - stats->mean_us;
    if (!stats->last_reply_us)
        stats->deviation_us = error_us;
    stats->mean_us += error_us / 8;
    stats->deviation_us += (llabs(error_us) - stats->deviation_us) / 4;
    stats->last_reply_us = now_us;

    if (opcode != ICP_DENIED && peer_stats_denies_us(stats))
        stats->replies = stats->denials = 0;
    stats->replies++;
    stats->denials += opcode == ICP_DENIED;
}

int64_t peer_stats_allowance_us(const struct peer_stats *stats)
{
    return stats->last_reply_us ? stats->mean_us + 4 * stats->deviation_us : INT64_MAX;
}

bool peer_stats_denies_us(const struct peer_stats *stats)
{
    return stats->replies >= ICP_DENIAL_LIMIT &&
           stats->denials * 100 >= stats->replies * DENIAL_PERCENT;
}
