#include "proxy/storage/disks.h"
#include "unit.h"

#define SAMPLES 60000

static uint64_t sample_id(uint64_t number)
{
    return span_hash((struct span){(const char *)&number, sizeof number}) << 8;
}

TEST(shares_follow_size_and_not_order)
{
    struct disk_share shares[] = {{.identity = 1, .size = MIB},
                                  {.identity = 2, .size = 2 * MIB},
                                  {.identity = 3, .size = 3 * MIB}};
    struct disk_share reversed[] = {shares[2], shares[1], shares[0]};
    struct disks disks = {.shares = shares, .count = 3}, others = {.shares = reversed, .count = 3};
    unsigned owned[4] = {0}, disagreements = 0;
    for (uint64_t i = 0; i < SAMPLES; i++) {
        uint64_t owner = disks_owner(&disks, sample_id(i))->identity;
        owned[owner]++;
        disagreements += disks_owner(&others, sample_id(i) + i % 256)->identity != owner;
    }
    CU_ASSERT_EQUAL(disagreements, 0);
    for (int identity = 1; identity <= 3; identity++)
        CU_ASSERT_DOUBLE_EQUAL((double)owned[identity] / SAMPLES, identity / 6.0, 0.01);
}

TEST(a_dropped_disk_moves_only_its_share_and_the_last_stays)
{
    struct disk_share shares[] = {
        {.identity = 7, .size = MIB}, {.identity = 8, .size = MIB}, {.identity = 9, .size = MIB}};
    struct disk_share fewer[] = {shares[0], shares[1], shares[2]};
    struct disks before = {.shares = shares, .count = 3}, after = {.shares = fewer, .count = 3};
    CU_ASSERT(disks_drop(&after, 1));
    unsigned mistakes = 0;
    for (uint64_t i = 0; i < SAMPLES; i++) {
        uint64_t was = disks_owner(&before, sample_id(i))->identity;
        mistakes += (disks_owner(&after, sample_id(i))->identity != was) != (was == 8);
    }
    CU_ASSERT_EQUAL(mistakes, 0);
    CU_ASSERT(disks_drop(&after, 0));
    CU_ASSERT_FALSE(disks_drop(&after, 2));
}
