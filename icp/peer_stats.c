#include "icp/peer_stats.h"

#include <stdlib.h>

#define DENIAL_PERCENT 95

void standing_note_reply(struct standing *standing, enum icp_opcode opcode, int64_t sent_us,
                         int64_t now_us, int64_t limit_us)
{
    /* Cut short, so that one long stall cannot make a near peer look far. */
    int64_t error_us = MIN(now_us - sent_us, 2 * limit_us) - standing->mean_us;
    if (!standing->last_reply_us)
        standing->deviation_us = error_us;
    standing->mean_us += error_us / 8;
    standing->deviation_us += (llabs(error_us) - standing->deviation_us) / 4;
    standing->last_reply_us = now_us;

    if (opcode != ICP_DENIED && standing_denies_us(standing))
        standing->replies = standing->denials = 0;
    standing->replies++;
    standing->denials += opcode == ICP_DENIED;
}

int64_t standing_allowance_us(const struct standing *standing)
{
    return standing->last_reply_us ? standing->mean_us + 4 * standing->deviation_us : INT64_MAX;
}

bool standing_denies_us(const struct standing *standing)
{
    return standing->replies >= ICP_DENIAL_LIMIT &&
           standing->denials * 100 >= standing->replies * DENIAL_PERCENT;
}
