#include "child-proxy/iscsi/warming.h"
#include "unit.h"

#define ROUND_TRIP_US 40000

/* The bytes read over a link where a round takes `round_trips` and the time to send it. */
static size_t warm(size_t burst, int64_t round_trips, int64_t megabits)
{
    struct warming warming;
    size_t total = 0;
    for (size_t round = warming_begin(&warming, burst, ROUND_TRIP_US); round > 0;) {
        CU_ASSERT_FATAL(round % WARMING_PIECE == 0 && total < 4 * WARMING_MAX_BURST);
        total += round;
        round =
            warming_continue(&warming, round_trips * ROUND_TRIP_US + (int64_t)round * 8 / megabits);
    }
    return total;
}

TEST(it_ends_once_the_burst_takes_one_round_trip)
{
    CU_ASSERT_EQUAL(warm(MIB, 1, 1000), 2 * MIB - WARMING_PIECE);
    CU_ASSERT_EQUAL(warm(1, 1, 1000), WARMING_PIECE);
}

TEST(a_window_that_stays_narrow_gets_a_bounded_number_of_tries)
{
    CU_ASSERT_EQUAL(warm(MIB, 2, 1000), 4 * MIB - WARMING_PIECE);
}

TEST(a_slow_link_is_spared)
{
    CU_ASSERT_EQUAL(warm(MIB, 1, 2), 3 * WARMING_PIECE);
}

TEST(nothing_is_read_from_a_near_parent_or_when_turned_off)
{
    struct warming warming;
    CU_ASSERT_EQUAL(warming_begin(&warming, MIB, 200), 0);
    CU_ASSERT_EQUAL(warming_begin(&warming, 0, ROUND_TRIP_US), 0);
}
