#include "proxy/budget/burst_pacer.h"

#include "unit.h"

#define RATE 2500000 /* 25 KB in 10 ms */
#define NOW_US INT64_C(100000000)

TEST(a_burst_is_spread_at_the_links_rate_and_then_forgotten)
{
    struct burst_pacer pacer = {0};
    for (int64_t i = 0; i < 32; i++)
        CU_ASSERT_EQUAL(burst_pacer_delay_us(&pacer, RATE, 25000, NOW_US), MAX(i - 4, 0) * 10000);
    CU_ASSERT_EQUAL(burst_pacer_delay_us(&pacer, RATE, 100, NOW_US), 0);
    CU_ASSERT_EQUAL(burst_pacer_delay_us(&pacer, 0, 25000, NOW_US), 0);
    CU_ASSERT_EQUAL(burst_pacer_delay_us(&pacer, RATE, 25000, NOW_US + 300000), 0);
}

TEST(a_large_response_counts_only_for_its_first_window)
{
    struct burst_pacer pacer = {0};
    CU_ASSERT_EQUAL(burst_pacer_delay_us(&pacer, RATE, 1000 * MIB, NOW_US), 0);
    CU_ASSERT(burst_pacer_delay_us(&pacer, RATE, 25000, NOW_US) < 20000);
}

TEST(a_rate_that_is_too_low_delays_little)
{
    struct burst_pacer pacer = {0};
    int delayed = 0;
    for (int64_t i = 0; i < 5000; i++)
        delayed += burst_pacer_delay_us(&pacer, RATE, 25000, NOW_US + i * 1000) > 0;
    CU_ASSERT(delayed > 0 && delayed < 100);
}
