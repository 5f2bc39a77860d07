#include "proxy/upstream/warming_pace.h"
#include "unit.h"

#define ROUND_TRIP_US 40000
#define CONNECTIONS 48
#define START_MS INT64_C(1000000)

/* How many are warmed in `duration_ms`, one at a time, if there is always another. */
static int64_t warmed(int64_t duration_ms, int64_t each_ms)
{
    struct warming_pace pace = {0};
    int64_t total = 0;
    for (int64_t now_ms = START_MS; now_ms < START_MS + duration_ms; now_ms++) {
        if (!warming_pace_allows(&pace, 0, CONNECTIONS, now_ms))
            continue;
        warming_pace_begin(&pace, now_ms);
        now_ms += each_ms;
        warming_pace_end(&pace, each_ms, ROUND_TRIP_US, now_ms);
        total++;
    }
    return total;
}

TEST(lanes_are_added_while_the_link_keeps_up_and_lost_when_it_does_not)
{
    struct warming_pace pace = {0};
    CU_ASSERT_FALSE(warming_pace_allows(&pace, 1, CONNECTIONS, START_MS));
    for (int i = 0; i < 10; i++)
        warming_pace_end(&pace, 130, ROUND_TRIP_US, START_MS);
    CU_ASSERT(warming_pace_allows(&pace, WARMING_MAX_LANES - 1, CONNECTIONS, START_MS));
    CU_ASSERT_FALSE(warming_pace_allows(&pace, WARMING_MAX_LANES, CONNECTIONS, START_MS));
    warming_pace_end(&pace, 300, ROUND_TRIP_US, START_MS);
    CU_ASSERT_FALSE(warming_pace_allows(&pace, 0, CONNECTIONS, START_MS));
    CU_ASSERT(warming_pace_allows(&pace, 0, CONNECTIONS, START_MS + 300));
    CU_ASSERT_FALSE(warming_pace_allows(&pace, 1, CONNECTIONS, START_MS + 300));
}

TEST(a_slow_link_gives_a_fifth_of_its_time)
{
    CU_ASSERT_EQUAL(warmed(50000, 1000), 10);
}

TEST(endless_demand_gets_the_credit_and_then_a_trickle)
{
    CU_ASSERT_EQUAL(warmed(100 * WARMING_INTERVAL_MS, 130), 2 * CONNECTIONS + 99);
}
