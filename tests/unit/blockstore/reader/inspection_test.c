#include "../rig.h"
#include "blockstore/reader/inspection.h"
#include "unit.h"

#define RECORDS 12
#define RECORD_SIZE (100 * KIB)

struct observer {
    struct inspector inspector;
    unsigned damage_count;
    struct error last_damage;
};

static void on_damage(void *context, const char *what)
{
    struct observer *observer = context;
    observer->damage_count++;
    fail(&observer->last_damage, "%s", what);
}

static struct inspection *inspect(struct rig *rig, struct observer *observer)
{
    *observer = (struct observer){
        .inspector = {.wrapping_key = rig->key, .on_damage = on_damage, .context = observer}};
    return inspection_open(rig->path, &observer->inspector, &rig->error);
}

static void put_all(struct rig *rig, uint32_t version)
{
    for (uint64_t id = 0; id < RECORDS; id++)
        rig_put(rig, id, version, RECORD_SIZE);
    rig_sync(rig);
}

static struct rig *filled_rig(const uint8_t *key)
{
    struct rig *rig = rig_new(8 * MIB, key);
    CU_ASSERT_FATAL(rig_open(rig));
    put_all(rig, 0);
    return rig;
}

TEST(a_sealed_store_is_read_with_its_key_only)
{
    static const uint8_t key[SECRET_KEY_SIZE] = {1}, other_key[SECRET_KEY_SIZE] = {2};
    struct rig *rig = filled_rig(key);
    struct observer observer;
    struct record_tally tally = {0};
    struct inspection *inspection = inspect(rig, &observer);
    CU_ASSERT_FATAL(inspection && inspection_read_records(inspection, &tally, &rig->error));
    CU_ASSERT(tally.sound == RECORDS && observer.damage_count == 0);
    inspection_close(inspection);
    rig->key = other_key;
    CU_ASSERT(!inspect(rig, &observer) && strstr(rig->error.text, "another secret"));
    rig_free(rig);
}

TEST(records_that_the_writer_overwrote_meanwhile_are_not_damage)
{
    struct rig *rig = filled_rig(NULL);
    struct observer observer;
    struct record_tally tally = {0};
    struct inspection *inspection = inspect(rig, &observer);
    for (uint32_t version = 1; version < 30; version++)
        put_all(rig, version);
    CU_ASSERT_FATAL(inspection && inspection_read_records(inspection, &tally, &rig->error));
    CU_ASSERT(tally.changed > 0 && tally.changed + tally.sound == RECORDS);
    CU_ASSERT_EQUAL(observer.damage_count, 0);
    inspection_close(inspection);
    rig_free(rig);
}

TEST(a_damaged_checkpoint_is_named)
{
    struct rig *rig = filled_rig(NULL);
    for (uint32_t expiry = 1; expiry < 200; expiry++) {
        store_set_expiry(rig->store, 0, expiry);
        rig_sync(rig);
    }
    rig_close(rig);
    struct observer observer;
    struct inspection *inspection = inspect(rig, &observer);
    CU_ASSERT_FATAL(inspection && observer.damage_count == 0);
    const struct store_view *view = inspection_view(inspection);
    struct area area = checkpoint_area(&view->directory->geometry, view->anchor.checkpoint.number);
    inspection_close(inspection);
    rig_flip_byte(rig, area.offset + FRAME_HEADER_SIZE);
    inspection = inspect(rig, &observer);
    CU_ASSERT_FATAL(inspection && strstr(observer.last_damage.text, "checkpoint"));
    CU_ASSERT_EQUAL(inspection_view(inspection)->directory->records.count, 0);
    inspection_close(inspection);
    rig_free(rig);
}

TEST(damage_to_the_last_batch_after_a_clean_stop_undoes_no_removal)
{
    struct rig *rig = filled_rig(NULL);
    store_remove(rig->store, 0, 1);
    rig_close(rig);
    struct observer observer;
    struct inspection *inspection = inspect(rig, &observer);
    CU_ASSERT_PTR_NOT_NULL_FATAL(inspection);
    const struct store_view *view = inspection_view(inspection);
    uint64_t end = cursor_offset(view->anchor.head, journal_area(&view->directory->geometry));
    inspection_close(inspection);
    rig_flip_byte(rig, end - SECTOR_SIZE + FRAME_HEADER_SIZE);
    CU_ASSERT_FATAL(rig_open(rig));
    CU_ASSERT_EQUAL(rig_read(rig, 0), MISS);
    rig_free(rig);
}
