#include "blockstore/replacement/replacement.h"

#include "unit.h"

#include <math.h>

static struct item_facts describe(UNUSED void *context, uint32_t item)
{
    return (struct item_facts){.id = item, .size = 10, .partition = item % PARTITION_COUNT};
}

static void admit(struct replacement *cache, uint32_t item)
{
    struct item_facts facts = describe(NULL, item);
    if (!replacement_offer(cache, &facts))
        return;
    while (replacement_displace(cache, &facts))
        continue;
    replacement_insert(cache, item, 0);
}

TEST(every_policy_leaves_the_table_24_of_an_objects_40_bytes)
{
    const uint32_t total = 200000;
    for (enum policy_kind kind = 0; kind < POLICY_KINDS; kind++) {
        struct replacement_settings settings = {.partitioned = true, .learns = true, .lends = true};
        replacement_use_policy(&settings, kind);
        struct replacement cache;
        replacement_open(&cache, &settings, (uint64_t)(total - 100) * 10, describe, NULL);
        for (uint32_t item = 1; item <= total; item++)
            admit(&cache, item);
        CU_ASSERT_EQUAL(replacement_count(&cache), total - 100);
        CU_ASSERT(replacement_memory(&cache) <= (size_t)16 * total + learner_memory());
        replacement_close(&cache);
    }
}

TEST(lent_space_is_taken_back_and_no_more)
{
    struct replacement_settings settings = {
        .partitioned = true, .shares = {0.25, 0.75}, .lends = true};
    struct replacement cache;
    replacement_open(&cache, &settings, 1000, describe, NULL);
    for (uint32_t i = 1; i <= 200; i++)
        admit(&cache, i * PARTITION_COUNT);
    CU_ASSERT_EQUAL(cache.partitions[0]->bytes, 1000);
    for (uint32_t i = 1; i <= 200; i++)
        admit(&cache, i * PARTITION_COUNT + 1);
    CU_ASSERT(cache.partitions[0]->bytes == 250 && cache.partitions[1]->bytes == 750);
    CU_ASSERT_FALSE(replacement_offer(&cache, &(struct item_facts){.size = 251}));
    replacement_close(&cache);
}

TEST(size_evicts_the_slices_of_the_largest_object_first)
{
    struct replacement cache;
    replacement_open(&cache, &(struct replacement_settings){.policy = POLICY_SIZE}, 100, describe,
                     NULL);
    replacement_insert(&cache, 1, 0);
    replacement_insert(&cache, 2, 4);
    replacement_insert(&cache, 3, 400);
    for (uint32_t item = 3; item > 0; item--)
        CU_ASSERT_EQUAL(replacement_evict(&cache), item);
    replacement_close(&cache);
}

TEST(shares_are_learnt_from_more_objects_than_the_sample_holds)
{
    struct replacement cache;
    replacement_open(&cache, &(struct replacement_settings){.partitioned = true, .learns = true},
                     100, describe, NULL);
    /* Partition 1 gets 2/5 of the requests, and has all the repeats. */
    for (uint32_t item = 0; item < 200000; item++) {
        struct item_facts facts = describe(NULL, item);
        for (int i = 0; i <= (facts.partition == 1); i++)
            replacement_offer(&cache, &facts);
    }
    CU_ASSERT(fabs(cache.settings.shares[1] - 0.7) < 0.01);
    replacement_close(&cache);
}
