#include "base/metrics/counters.h"
#include "blockstore/format/superblock.h"
#include "faulty_device.h"
#include "rig.h"
#include "unit.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DISK_SIZE (6 * MIB)
#define IDS 160
#define BUSY_IDS 16
#define DEFAULT_ROUNDS 50

static const uint8_t key[SECRET_KEY_SIZE] = {1, 2, 3};

static struct faulty_disk new_disk(void)
{
    return (struct faulty_disk){
        .medium = must_zalloc(DISK_SIZE), .size = DISK_SIZE, .syncs_left = LONG_MAX};
}

static void open_on(struct rig *rig, struct faulty_disk *disk)
{
    struct store_options options = {"faulty", &rig->config, 1, rig->key};
    rig->store =
        store_open_device(rig->arbiter, faulty_device_new(disk), disk->size, &options, &rig->error);
    CU_ASSERT_PTR_NOT_NULL_FATAL(rig->store);
}

struct history {
    int64_t latest[IDS], synced[IDS]; /* a version, or MISS */
    bool changed[IDS];                /* since the last sync */
    uint32_t version, synced_version;
    uint64_t random;
};

static void mark_synced(struct history *history)
{
    memcpy(history->synced, history->latest, sizeof history->synced);
    memset(history->changed, 0, sizeof history->changed);
    history->synced_version = history->version;
}

static bool has_written_all(void *rig)
{
    return rig_figure(rig, "queued_puts") == 0;
}

/* A few ids change all the time, so the rest lie scattered and the cleaner must move them. */
static void change_something(struct rig *rig, struct history *history)
{
    uint64_t id = next_random(&history->random) % (history->version++ % 8 ? BUSY_IDS : IDS);
    history->changed[id] = true;
    /* Lets the queue drain, or most puts would be replaced before they were written. */
    if (history->version % 8 == 0)
        CU_ASSERT(eventually(has_written_all, rig));
    if (next_random(&history->random) % 8 == 0) {
        store_remove(rig->store, id, 1);
        history->latest[id] = MISS;
    } else {
        size_t most = id < BUSY_IDS ? 48 * KIB : 8 * KIB;
        rig_put(rig, id, history->version, next_random(&history->random) % most);
        history->latest[id] = history->version;
    }
}

static void check_recovered(struct rig *rig, struct history *history)
{
    for (uint64_t id = 0; id < IDS; id++) {
        int64_t found = rig_read(rig, id);
        bool is_later_state =
            history->changed[id] && (found == MISS || found > history->synced_version);
        CU_ASSERT(found == history->synced[id] || is_later_state);
        history->latest[id] = found;
    }
    rig_sync(rig);
    mark_synced(history);
}

#define NONCE_AT 4
#define NONCE_SIZE 12

static struct text nonces; /* of every frame written, including those that a power cut then lost */

static void note_nonces(const char *bytes, size_t length)
{
    for (size_t at = 0; at < length;) {
        bool is_frame =
            !span_starts_with((struct span){bytes + at, SECTOR_SIZE}, SPAN("SPIRULA")) &&
            !is_blank((struct span){bytes + at, FRAME_HEADER_SIZE});
        if (is_frame)
            text_add(&nonces, (struct span){bytes + at + NONCE_AT, NONCE_SIZE});
        at += is_frame ? frame_claimed_size(bytes + at) : SECTOR_SIZE;
    }
}

static int compare_nonces(const void *a, const void *b)
{
    return memcmp(a, b, NONCE_SIZE);
}

static void check_nonces_differ(uint64_t rounds)
{
    size_t total = nonces.len / NONCE_SIZE, repeats = 0;
    CU_ASSERT_FATAL(total > rounds);
    qsort(nonces.at, total, NONCE_SIZE, compare_nonces);
    for (size_t i = 1; i < total; i++)
        repeats += !compare_nonces(nonces.at + (i - 1) * NONCE_SIZE, nonces.at + i * NONCE_SIZE);
    CU_ASSERT_EQUAL(repeats, 0);
    printf("%zu frames, %zu repeated nonces\n", total, repeats);
    text_free(&nonces);
}

TEST(power_cuts_lose_nothing_that_was_synced_and_undo_no_removal)
{
    uint64_t rounds;
    if (!span_to_number(span_of(getenv("SPIRULA_CRASH_ROUNDS")), &rounds))
        rounds = DEFAULT_ROUNDS;
    for (int sealed = 0; sealed < 2; sealed++) {
        struct rig *rig = rig_new(DISK_SIZE, sealed ? key : NULL);
        struct faulty_disk disk = new_disk();
        disk.on_write = sealed ? note_nonces : NULL;
        struct history history = {0};
        for (size_t id = 0; id < IDS; id++)
            history.synced[id] = MISS;
        int64_t evictions = counter_value(COUNTER_STORE_EVICTIONS);
        for (uint64_t round = 0; round < rounds; round++) {
            disk.syncs_left = LONG_MAX;
            open_on(rig, &disk);
            check_recovered(rig, &history);
            disk.syncs_left = 1 + (long)(next_random(&history.random) % 12);
            while (disk.syncs_left > 0) {
                for (uint64_t left = next_random(&history.random) % 128; left > 0; left--)
                    change_something(rig, &history);
                rig_sync(rig);
                if (disk.syncs_left > 0)
                    mark_synced(&history);
            }
            rig_close(rig);
        }
        CU_ASSERT_EQUAL(counter_value(COUNTER_STORE_EVICTIONS), evictions);
        CU_ASSERT(disk.torn > 0 && disk.dropped > 0 && disk.reordered > 0);
        printf("%u writes torn, %u dropped, %u reordered\n", disk.torn, disk.dropped,
               disk.reordered);
        if (sealed)
            check_nonces_differ(rounds);
        free(disk.medium);
        rig_free(rig);
    }
}

TEST(a_power_cut_during_creation_leaves_a_disk_that_opens)
{
    struct rig *rig = rig_new(DISK_SIZE, key);
    for (long cut = 0; cut < 24; cut++) {
        struct faulty_disk disk = new_disk();
        disk.random = cut << 32;
        disk.syncs_left = 1 + cut % 4;
        open_on(rig, &disk);
        rig_close(rig);
        open_on(rig, &disk);
        rig_close(rig);
        free(disk.medium);
    }
    rig_free(rig);
}

static bool status_names(struct rig *rig, int error)
{
    json_t *status = store_status(rig->store);
    const char *failure = json_string_value(json_object_get(status, "failure"));
    bool names = failure && strstr(failure, strerror(error));
    json_decref(status);
    return names;
}

TEST(a_full_or_failed_disk_refuses_puts_and_goes_on_serving)
{
    struct geometry geometry = geometry_for_size(DISK_SIZE);
    const int errors[] = {ENOSPC, EIO};
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        struct rig *rig = rig_new(DISK_SIZE, NULL);
        struct faulty_disk disk = new_disk();
        disk.failing_from = errors[i] == ENOSPC ? segment_offset(&geometry, 0) : 0;
        open_on(rig, &disk);
        rig_put(rig, 1, 1, 100);
        rig_put(rig, 2, 1, 100);
        rig_sync(rig);
        disk.write_error = errors[i];
        rig_put(rig, 3, 1, 100);
        store_remove(rig->store, 2, 1);
        rig_sync(rig);
        CU_ASSERT(store_has_failed(rig->store) && status_names(rig, errors[i]));
        CU_ASSERT_FALSE(rig_try_put(rig, 4, 1, 100));
        CU_ASSERT_EQUAL(rig_read(rig, 1), 1);
        CU_ASSERT_EQUAL(rig_read(rig, 2), MISS);
        rig_close(rig);

        disk.write_error = 0;
        open_on(rig, &disk);
        CU_ASSERT_EQUAL(rig_read(rig, 1), 1);
        if (errors[i] == ENOSPC)
            CU_ASSERT_EQUAL(rig_read(rig, 2), MISS);
        rig_free(rig);
        free(disk.medium);
    }
}
