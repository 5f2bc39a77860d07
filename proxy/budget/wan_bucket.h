/* The token bucket behind wan_rate: a pure function of what is spent and of a clock passed in.
 * Its level is kept as a time, at which all that was spent will have been paid for. Each priority
 * may go ahead up to a debt of its own, so a lower one gets what the higher ones leave. */
#pragma once

#include "base/util.h"

enum wan_priority {
    WAN_URGENT, /* small objects, the journal */
    WAN_ORDINARY,
    WAN_LAST, /* prefetch, read-ahead, warming */
    WAN_PRIORITY_COUNT,
};

/* Block reads and streams come in pieces of very different sizes, so turns would not be fair. */
enum wan_traffic {
    WAN_BLOCKS,
    WAN_STREAMS,
};

/* A zeroed one is unlimited. */
struct wan_bucket {
    uint64_t bytes_per_s;
    int64_t paid_ns;
    int64_t trickle_us[WAN_PRIORITY_COUNT];   /* from when each is owed a turn out of order */
    int64_t streams_lead[WAN_PRIORITY_COUNT]; /* bytes that streams have had more than blocks */
};

void wan_bucket_set_rate(struct wan_bucket *bucket, uint64_t bytes_per_s, int64_t now_us);
int64_t wan_bucket_delay_us(const struct wan_bucket *bucket, enum wan_priority priority,
                            enum wan_traffic traffic, int64_t now_us);
void wan_bucket_spend(struct wan_bucket *bucket, enum wan_priority priority,
                      enum wan_traffic traffic, size_t bytes, int64_t now_us);
/* For what a stream has spent and then not read. */
void wan_bucket_refund(struct wan_bucket *bucket, enum wan_priority priority, size_t bytes);
