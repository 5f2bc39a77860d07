#include "proxy/status/history.h"
#include "unit.h"

#define START_MS 7200000000LL /* at the beginning of a step in every ring */

static struct history history;

static void record(int64_t after_s, int64_t disk_hits)
{
    struct traffic totals = {.responses[TIER_DISK] = disk_hits};
    history_record(&history, START_MS + after_s * 1000, &totals);
}

static bool ring_has(size_t ring, size_t step_count, int64_t first, int64_t sum)
{
    json_t *rings = history_json(&history);
    json_t *steps = json_object_get(json_array_get(rings, ring), "responses");
    bool same = json_array_size(steps) == step_count;
    for (size_t i = 0; i < step_count; i++) {
        int64_t hits = json_integer_value(json_array_get(json_array_get(steps, i), TIER_DISK));
        same = same && (i > 0 || hits == first);
        sum -= hits;
    }
    json_decref(rings);
    return same && sum == 0;
}

TEST(old_steps_leave_the_fine_ring_first)
{
    history_init(&history, START_MS);
    record(1, 3);
    record(4, 5);
    record(11, 12);
    CU_ASSERT(ring_has(0, 3, 5, 12));
    CU_ASSERT(ring_has(1, 1, 12, 12));
    record(600, 13);
    CU_ASSERT(ring_has(0, HISTORY_STEPS, 0, 8));
    CU_ASSERT(ring_has(1, 11, 12, 13));
    record(1000000, 15); /* as after a suspension */
    for (size_t ring = 0; ring < HISTORY_RINGS; ring++)
        CU_ASSERT(ring_has(ring, HISTORY_STEPS, 0, 2));
}
