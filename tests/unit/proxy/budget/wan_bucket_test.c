#include "proxy/budget/wan_bucket.h"

#include "unit.h"

#define RATE 2500000
#define SECONDS 100
#define START_US INT64_C(1800000000000000)
#define SLICE (256 * KIB)

struct reader {
    enum wan_priority priority;
    enum wan_traffic traffic;
    size_t piece;
    double wanted; /* as a share of the rate; 0 for all that it can get */
    double share;  /* what it got */
};

/* Each reader asks once a millisecond. Returns the share of the rate that they got together. */
static double run(struct reader *readers, size_t count)
{
    struct wan_bucket bucket = {0};
    wan_bucket_set_rate(&bucket, RATE, START_US);
    double total = 0;
    for (int64_t ms = 0; ms < SECONDS * 1000; ms++) {
        int64_t now_us = START_US + ms * 1000;
        for (struct reader *each = readers; each < readers + count; each++) {
            bool is_sated = each->wanted && each->share * SECONDS * 1000 > each->wanted * ms;
            if (is_sated || wan_bucket_delay_us(&bucket, each->priority, each->traffic, now_us))
                continue;
            wan_bucket_spend(&bucket, each->priority, each->traffic, each->piece, now_us);
            each->share += (double)each->piece / RATE / SECONDS;
            total += (double)each->piece / RATE / SECONDS;
        }
    }
    return total;
}

TEST(any_priority_alone_gets_the_whole_rate_and_no_more)
{
    for (enum wan_priority priority = 0; priority < WAN_PRIORITY_COUNT; priority++) {
        CU_ASSERT_DOUBLE_EQUAL(run(&(struct reader){priority, WAN_BLOCKS, SLICE, 0, 0}, 1), 1, .01);
        CU_ASSERT_DOUBLE_EQUAL(run(&(struct reader){priority, WAN_STREAMS, 9999, 0, 0}, 1), 1, .01);
    }
}

TEST(the_last_in_line_gets_what_is_left_or_a_trickle)
{
    struct reader busy[] = {{WAN_LAST, WAN_BLOCKS, SLICE, 0, 0},
                            {WAN_ORDINARY, WAN_STREAMS, 25000, 0, 0}};
    CU_ASSERT_DOUBLE_EQUAL(run(busy, 2), 1, .01);
    CU_ASSERT(busy[0].share > .02 && busy[0].share < .04);
    struct reader quiet[] = {{WAN_LAST, WAN_STREAMS, 25000, 0, 0},
                             {WAN_ORDINARY, WAN_BLOCKS, SLICE, .6, 0}};
    CU_ASSERT_DOUBLE_EQUAL(run(quiet, 2), 1, .01);
    CU_ASSERT_DOUBLE_EQUAL(quiet[1].share, .6, .01);
}

TEST(a_flood_of_small_objects_starves_nobody)
{
    struct reader readers[] = {{WAN_URGENT, WAN_BLOCKS, 6000, 0, 0},
                               {WAN_ORDINARY, WAN_STREAMS, 25000, 0, 0},
                               {WAN_LAST, WAN_STREAMS, 25000, 0, 0}};
    CU_ASSERT_DOUBLE_EQUAL(run(readers, 3), 1, .01);
    CU_ASSERT(readers[0].share > .6 && readers[1].share > .2 && readers[2].share > .02);
}

TEST(streams_and_blocks_share_by_bytes_and_not_by_turns)
{
    struct reader readers[] = {{WAN_ORDINARY, WAN_BLOCKS, SLICE, 0, 0},
                               {WAN_ORDINARY, WAN_STREAMS, 25000, 0, 0}};
    run(readers, 2);
    CU_ASSERT_DOUBLE_EQUAL(readers[1].share, .5, .05);
}

TEST(debt_is_waited_out_except_by_what_is_urgent)
{
    struct wan_bucket bucket = {0};
    wan_bucket_spend(&bucket, WAN_ORDINARY, WAN_BLOCKS, 100 * MIB, START_US);
    CU_ASSERT_EQUAL(wan_bucket_delay_us(&bucket, WAN_LAST, WAN_BLOCKS, START_US), 0);
    wan_bucket_set_rate(&bucket, SLICE, START_US);
    int64_t now_us = START_US + 3600000000; /* an idle hour saves up only a fifth of a second */
    wan_bucket_spend(&bucket, WAN_ORDINARY, WAN_BLOCKS, SLICE, now_us);
    CU_ASSERT_EQUAL(wan_bucket_delay_us(&bucket, WAN_ORDINARY, WAN_BLOCKS, now_us), 800000);
    CU_ASSERT_EQUAL(wan_bucket_delay_us(&bucket, WAN_URGENT, WAN_BLOCKS, now_us), 0);
    wan_bucket_refund(&bucket, WAN_ORDINARY, SLICE / 2);
    CU_ASSERT_EQUAL(wan_bucket_delay_us(&bucket, WAN_ORDINARY, WAN_BLOCKS, now_us), 300000);
    wan_bucket_set_rate(&bucket, 2 * SLICE, now_us);
    CU_ASSERT_EQUAL(wan_bucket_delay_us(&bucket, WAN_ORDINARY, WAN_BLOCKS, now_us), 0);
}
