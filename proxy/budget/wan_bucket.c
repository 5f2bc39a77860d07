#include "proxy/budget/wan_bucket.h"

/* What an idle link saves up. */
#define BURST_US INT64_C(200000)
/* WAN_LAST waits for savings, which there never are while anyone else is waiting. */
#define LAST_SAVINGS_US INT64_C(100000)
/* Enough to be first in spite of a late timer. */
#define HEAD_START_US INT64_C(20000)
/* What is urgent may overdraw by a slice and a little, so that it never waits for one. */
#define OVERDRAFT_BYTES (320 * KIB)
#define SHORTEST_OVERDRAFT_US INT64_C(100000)
#define LONGEST_TRICKLE_GAP_US INT64_C(10000000)
#define LARGEST_LEAD ((int64_t)MIB)

/* However busy the link, a priority gets one part in this many. */
static const int64_t trickle_parts[WAN_PRIORITY_COUNT] = {[WAN_ORDINARY] = 4, [WAN_LAST] = 32};

static int64_t cost_ns(const struct wan_bucket *bucket, size_t bytes)
{
    return (int64_t)((double)bytes * 1e9 / (double)bucket->bytes_per_s);
}

void wan_bucket_set_rate(struct wan_bucket *bucket, uint64_t bytes_per_s, int64_t now_us)
{
    if (bytes_per_s != bucket->bytes_per_s)
        *bucket =
            (struct wan_bucket){.bytes_per_s = bytes_per_s, .paid_ns = (now_us - BURST_US) * 1000};
}

int64_t wan_bucket_delay_us(const struct wan_bucket *bucket, enum wan_priority priority,
                            enum wan_traffic traffic, int64_t now_us)
{
    if (!bucket->bytes_per_s)
        return 0;
    int64_t paid_us = bucket->paid_ns / 1000;
    if (traffic == WAN_STREAMS)
        paid_us += bucket->streams_lead[priority] > 0 ? HEAD_START_US : -HEAD_START_US;
    int64_t overdraft_us = MAX(cost_ns(bucket, OVERDRAFT_BYTES) / 1000, SHORTEST_OVERDRAFT_US);
    int64_t turn_us = paid_us - overdraft_us;
    if (priority != WAN_URGENT) {
        int64_t trickle_us = MAX(bucket->trickle_us[priority], turn_us - 3 * HEAD_START_US);
        turn_us = MIN(trickle_us, paid_us + (priority == WAN_LAST ? LAST_SAVINGS_US : 0));
    }
    return MAX(turn_us - now_us, 0);
}

void wan_bucket_spend(struct wan_bucket *bucket, enum wan_priority priority,
                      enum wan_traffic traffic, size_t bytes, int64_t now_us)
{
    if (!bucket->bytes_per_s)
        return;
    int64_t cost = cost_ns(bucket, bytes);
    bucket->paid_ns = MAX(bucket->paid_ns, (now_us - BURST_US) * 1000) + cost;
    if (bucket->trickle_us[priority] <= now_us)
        bucket->trickle_us[priority] =
            now_us + MIN(cost / 1000 * trickle_parts[priority], LONGEST_TRICKLE_GAP_US);
    int64_t lead = bucket->streams_lead[priority] +
                   (traffic == WAN_STREAMS ? (int64_t)bytes : -(int64_t)bytes);
    bucket->streams_lead[priority] = MAX(MIN(lead, LARGEST_LEAD), -LARGEST_LEAD);
}

void wan_bucket_refund(struct wan_bucket *bucket, enum wan_priority priority, size_t bytes)
{
    if (!bucket->bytes_per_s)
        return;
    bucket->paid_ns -= cost_ns(bucket, bytes);
    bucket->streams_lead[priority] -= (int64_t)bytes;
}
