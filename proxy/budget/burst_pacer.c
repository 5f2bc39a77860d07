#include "proxy/budget/burst_pacer.h"

#define FIRST_WINDOW (128 * KIB) /* beyond it, TCP's own clock sets the pace */
#define USUAL_LENGTH (16 * KIB)
#define NEGLIGIBLE_LENGTH (4 * KIB)
#define ROUTER_QUEUE_US 40000
/* A longer backlog is steady load, or a rate that is too low. Waiting would help with neither. */
#define LONGEST_DELAY_US 500000
#define OFF_US 10000000

int64_t burst_pacer_delay_us(struct burst_pacer *pacer, uint64_t link_bytes_per_s, uint64_t length,
                             int64_t now_us)
{
    if (!link_bytes_per_s || length <= NEGLIGIBLE_LENGTH || now_us < pacer->off_until_us)
        return 0;
    uint64_t bytes = length == UINT64_MAX ? USUAL_LENGTH : MIN(length, FIRST_WINDOW);
    int64_t sending_us = (int64_t)(bytes * 1000000 / link_bytes_per_s);
    int64_t before_us = pacer->sent_by_us;
    while (!atomic_compare_exchange_weak(&pacer->sent_by_us, &before_us,
                                         MAX(before_us, now_us) + sending_us))
        continue;
    int64_t delay_us = before_us - now_us - ROUTER_QUEUE_US;
    if (delay_us <= LONGEST_DELAY_US)
        return MAX(delay_us, 0);
    pacer->off_until_us = now_us + OFF_US;
    pacer->sent_by_us = 0;
    return 0;
}
