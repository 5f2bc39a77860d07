/* The parts of the index that are pure: the table, replacement and the decoders. */
#include "blockstore/index/directory.h"
#include "blockstore/replacement/policy.h"
#include "rig.h"
#include "unit.h"

#include <string.h>

static struct listing listing_for(uint64_t id)
{
    return (struct listing){
        id, {STORE_MAX_SIZE - (id + 1) * SECTOR_SIZE, RECORD_MAX_SIZE}, ~(uint32_t)id, id % 4};
}

static struct item_facts describe(UNUSED void *context, uint32_t item)
{
    return (struct item_facts){.id = item, .size = 10};
}

static struct policy_items new_items(void)
{
    return (struct policy_items){.nodes.item_size = sizeof(struct policy_node),
                                 .describe = describe};
}

TEST(a_million_related_ids_stay_findable_within_the_memory_budget)
{
    const uint64_t total = 1000000;
    struct table table;
    table_init(&table);
    struct policy_items items = new_items();
    struct policy *policy = s3fifo_new(&items, total * 10);
    for (uint64_t id = 0; id < total; id++) {
        struct listing listing = listing_for(id);
        policy->ops->insert(policy, table_set(&table, &listing));
    }
    for (uint64_t id = 0; id < total; id += 2)
        table_remove(&table, table_find(&table, id));
    policy->ops->evict(policy);
    CU_ASSERT(table_memory(&table) <= 24 * total);
    CU_ASSERT(table_memory(&table) + paged_memory(&items.nodes) + policy->ops->memory(policy) <=
              40 * total);

    uint64_t right = 0;
    for (uint64_t id = 0; id < total; id++) {
        uint32_t slot = table_find(&table, id);
        struct listing expected = listing_for(id);
        struct listing found = slot ? table_get(&table, slot) : expected;
        right += (slot != 0) == id % 2 && found.extent.offset == expected.extent.offset &&
                 found.extent.size == expected.extent.size &&
                 found.expires_s == expected.expires_s && found.partition == expected.partition;
    }
    CU_ASSERT_EQUAL(right, total);
    policy->ops->free(policy);
    paged_free(&items.nodes);
    table_free(&table);
}

TEST(s3fifo_keeps_what_was_hit_or_came_back_and_forgets_old_ghosts)
{
    struct policy_items items = new_items();
    struct policy *policy = s3fifo_new(&items, 200);
    for (uint32_t item = 1; item <= 20; item++)
        policy->ops->insert(policy, item);
    policy->ops->hit(policy, 1);
    CU_ASSERT_EQUAL(policy->ops->evict(policy), 2);
    policy->ops->insert(policy, 2);
    for (uint32_t item = 21; item < 200; item++) {
        CU_ASSERT_EQUAL(policy->ops->evict(policy), item - 18);
        policy->ops->insert(policy, item);
    }
    policy->ops->insert(policy, 3);
    CU_ASSERT(policy->ops->remove(policy, 1) && policy->ops->remove(policy, 2));
    CU_ASSERT_FALSE(policy->ops->remove(policy, 3));
    CU_ASSERT_EQUAL(policy->bytes, 180);
    policy->ops->free(policy);
    paged_free(&items.nodes);
}

TEST(a_frame_opens_only_whole_and_where_it_was_sealed)
{
    for (int encrypts = 0; encrypts < 2; encrypts++) {
        struct seal seal = {.store_id = {1}, .key = {2}, .encrypts = encrypts};
        struct seal other_store = {.store_id = {3}, .key = {2}, .encrypts = encrypts};
        struct binding binding = record_binding(5, 512);
        struct nonce nonce = nonce_random();
        char frame[SECTOR_SIZE] = {0};
        char copy[SECTOR_SIZE];
        struct span payload;
        frame_seal(&seal, &nonce, binding, frame, 40);
        CU_ASSERT(
            frame_open(&seal, binding, memcpy(copy, frame, sizeof copy), sizeof copy, &payload));
        CU_ASSERT_FALSE(frame_open(&other_store, binding, memcpy(copy, frame, sizeof copy),
                                   sizeof copy, &payload));
        const struct binding elsewhere[] = {
            record_binding(6, 512), record_binding(5, 1024), {FRAME_DIRECTORY, 5, 512}};
        for (size_t i = 0; i < COUNT_OF(elsewhere); i++)
            CU_ASSERT_FALSE(frame_open(&seal, elsewhere[i], memcpy(copy, frame, sizeof copy),
                                       sizeof copy, &payload));
        for (size_t at = 0; at < FRAME_HEADER_SIZE + 40; at++) {
            memcpy(copy, frame, sizeof copy);
            copy[at] ^= 1;
            CU_ASSERT_FALSE(frame_open(&seal, binding, copy, sizeof copy, &payload));
        }
    }
}

TEST(every_size_has_a_geometry_that_is_mostly_segments)
{
    for (uint64_t size = STORE_MIN_SIZE; size <= STORE_MAX_SIZE; size += size / 7) {
        struct geometry geometry = geometry_for_size(size);
        uint64_t data = geometry.segment_count * geometry.segment_size;
        CU_ASSERT(data >= size / 100 * (size < 25 * MIB ? 70 : 93));
    }
}

TEST(a_directory_lists_nothing_outside_the_segments)
{
    struct superblock superblock = superblock_new(4 * MIB, NULL);
    struct directory *directory = directory_new(&superblock);
    uint64_t second = segment_offset(&superblock.geometry, 1);
    const struct disk_extent extents[] = {
        {second, 512}, {0, 512}, {second, 0}, {second - 512, 1024}, {4 * MIB, 512}};
    struct text entries = {0};
    entry_encode(&(struct entry){ENTRY_SEGMENT, .segment = {1000, 1}}, &entries);
    entry_encode(&(struct entry){ENTRY_NOTE, .note = {99, 1, SPAN("unknown kind")}}, &entries);
    for (size_t i = 0; i < COUNT_OF(extents); i++)
        entry_encode(&(struct entry){ENTRY_PUT, .listing = {.id = i, .extent = extents[i]}},
                     &entries);
    for (size_t length = 0; length <= entries.len; length++)
        directory_apply_all(directory, (struct span){entries.at, length});
    CU_ASSERT(directory_holds(directory, 0, NULL));
    CU_ASSERT_EQUAL(directory->records.count + directory->notes.count, 1);
    text_free(&entries);
    directory_free(directory);
}
