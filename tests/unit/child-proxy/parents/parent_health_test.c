#include "child-proxy/parents/parent_health.h"
#include "unit.h"

TEST(a_failing_parent_gets_one_request_a_second_until_it_responds)
{
    struct parent_health health = {0};
    CU_ASSERT(parent_health_admits(&health, 100));
    parent_health_report(&health, false, 100);
    CU_ASSERT_FALSE(parent_health_admits(&health, 1099));
    CU_ASSERT(parent_health_admits(&health, 1100));
    CU_ASSERT_FALSE(parent_health_admits(&health, 1100));
    parent_health_report(&health, true, 1101);
    CU_ASSERT(parent_health_admits(&health, 1101) && parent_health_admits(&health, 1101));
}

TEST(the_control_channel_overrules_what_requests_found)
{
    struct parent_health health = {0};
    parent_health_set_alive(&health, false);
    CU_ASSERT_FALSE(parent_health_admits(&health, 100000));
    parent_health_report(&health, false, 100000);
    parent_health_set_alive(&health, true);
    CU_ASSERT(parent_health_admits(&health, 100000));
}
