#include "icp/routing/hot_urls.h"

#include "unit.h"

#define POPULAR 7

TEST(a_url_is_hot_from_enough_requests_until_they_fade)
{
    static struct hot_urls hot;
    for (int i = 0; i < HOT_MIN_COUNT; i++) {
        CU_ASSERT_EQUAL(hot_urls_share(&hot, POPULAR, 0), 0);
        hot_urls_note(&hot, POPULAR, 0);
    }
    CU_ASSERT_EQUAL(hot_urls_share(&hot, POPULAR, HOT_HALF_LIFE_MS - 1), 1);
    CU_ASSERT_EQUAL(hot_urls_share(&hot, POPULAR, HOT_HALF_LIFE_MS), 0);
    CU_ASSERT_EQUAL(hot_urls_share(&hot, POPULAR, INT64_MAX), 0);
}

TEST(a_share_is_found_among_far_more_urls_than_there_are_slots)
{
    static struct hot_urls hot;
    uint64_t rare = 0;
    for (uint64_t i = 1; i <= 500000; i++) {
        rare = i * 0x9e3779b97f4a7c15U;
        hot_urls_note(&hot, i % 500 == 1 ? POPULAR : rare, 0);
    }
    CU_ASSERT_DOUBLE_EQUAL(hot_urls_share(&hot, POPULAR, 0), 0.002, 0.0001);
    CU_ASSERT_EQUAL(hot_urls_share(&hot, rare, 0), 0);
}
