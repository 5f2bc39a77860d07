#include "child-proxy/parents/parent_clock.h"
#include "unit.h"

#include <stdlib.h>
#include <unistd.h>

TEST(the_lead_is_the_tightest_recent_upper_bound_and_outlives_a_restart)
{
    char path[] = "/tmp/spirula-clock-XXXXXX";
    close(mkstemp(path));
    struct parent_clock clock;
    parent_clock_open(&clock, path);
    parent_clock_measure(&clock, 2000, 6000, 1000); /* answered before it was sent */
    CU_ASSERT_FALSE(clock.known);

    /* The parent is 5 s ahead. */
    parent_clock_measure(&clock, 1000, 6040, 1080);
    CU_ASSERT(clock.known && clock.lead_ms == 5041);
    parent_clock_measure(&clock, 2000, 7020, 2040);
    parent_clock_measure(&clock, 3000, 8300, 3600);
    CU_ASSERT_EQUAL(clock.lead_ms, 5021);
    parent_clock_measure(&clock, 60000, 65030, 60060); /* the tighter one is too old by now */
    CU_ASSERT_EQUAL(clock.lead_ms, 5031);
    parent_clock_doubt(&clock);
    parent_clock_measure(&clock, 61000, 66300, 61600);
    CU_ASSERT_EQUAL(clock.lead_ms, 5301);
    parent_clock_measure(&clock, 62000, 71020, 62040); /* this proves the bound wrong */
    CU_ASSERT_EQUAL(clock.lead_ms, 9021);
    parent_clock_close(&clock);

    parent_clock_open(&clock, path);
    CU_ASSERT(clock.known && clock.lead_ms >= 9021 && clock.lead_ms < 9500);
    parent_clock_close(&clock);
    unlink(path);
}
