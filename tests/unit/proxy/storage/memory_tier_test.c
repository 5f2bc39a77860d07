#include "base/metrics/counters.h"
#include "objects.h"
#include "proxy/storage/memory_tier.h"
#include "unit.h"

#include <stdio.h>

static uint64_t put(struct memory_tier *tier, unsigned number)
{
    char url[32];
    snprintf(url, sizeof url, "http://a/%u", number);
    struct object *object = make_object(url, "", 10 * KIB);
    uint64_t id = object->id;
    memory_put_object(tier, object);
    object_release(object);
    return id;
}

static bool use(struct memory_tier *tier, uint64_t id)
{
    struct object *object = memory_get_object(tier, id, true);
    bool found = object != NULL;
    object_release(object);
    return found;
}

TEST(a_scan_stays_within_the_budget_and_spares_what_was_used)
{
    struct memory_tier *tier = memory_tier_new(MIB);
    uint64_t used = put(tier, 0);
    uint64_t unused = put(tier, 1);
    CU_ASSERT(use(tier, used));
    for (unsigned i = 2; i < 2000; i++) {
        put(tier, i);
        CU_ASSERT(counter_value(COUNTER_MEMORY_BYTES) <= (int64_t)MIB);
    }
    CU_ASSERT(counter_value(COUNTER_MEMORY_ENTRIES) > 80);
    CU_ASSERT(use(tier, used) && !use(tier, unused));
    memory_tier_free(tier);
    CU_ASSERT_EQUAL(counter_value(COUNTER_MEMORY_BYTES), 0);
}

TEST(an_older_answer_does_not_replace_a_newer_one)
{
    struct memory_tier *tier = memory_tier_new(MIB);
    struct object *newer = make_object("http://a/", "", 1);
    struct object *older = make_object("http://a/", "", 2);
    older->parts.asked_ms--;
    CU_ASSERT(memory_put_object(tier, newer) && !memory_put_object(tier, older));
    struct object *held = memory_get_object(tier, newer->id, false);
    CU_ASSERT_PTR_EQUAL(held, newer);
    memory_remove(tier, newer->id, VARIANT_SLOTS);
    CU_ASSERT(!use(tier, newer->id));
    object_release(held);
    object_release(newer);
    object_release(older);
    memory_tier_free(tier);
}
