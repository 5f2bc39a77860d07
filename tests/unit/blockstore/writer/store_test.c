#include "../rig.h"
#include "blockstore/format/superblock.h"
#include "unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const uint8_t key[SECRET_KEY_SIZE] = {1, 2, 3};
static const uint8_t other_key[SECRET_KEY_SIZE] = {4, 5, 6};

static struct rig *open_rig(uint64_t size, const uint8_t *wrapping_key)
{
    struct rig *rig = rig_new(size, wrapping_key);
    CU_ASSERT_FATAL(rig_open(rig));
    return rig;
}

static void reopen(struct rig *rig)
{
    rig_close(rig);
    CU_ASSERT_FATAL(rig_open(rig));
}

static struct text contents_of(struct rig *rig)
{
    struct text contents = {0};
    size_t size = lseek(rig->fd, 0, SEEK_END);
    contents.len = pread(rig->fd, text_reserve(&contents, size), size, 0);
    return contents;
}

static void expect_refusal(struct rig *rig, const char *reason)
{
    struct text before = contents_of(rig);
    CU_ASSERT_FATAL(!rig_open(rig));
    CU_ASSERT_PTR_NOT_NULL(strstr(rig->error.text, reason));
    struct text after = contents_of(rig);
    CU_ASSERT(span_equal(text_span(&before), text_span(&after)));
    text_free(&before);
    text_free(&after);
}

TEST(records_are_readable_at_once_after_a_sync_and_after_reopening)
{
    const size_t sizes[] = {0, 1, 431, 432, 6000, RECORD_MAX_BODY};
    for (int sealed = 0; sealed < 2; sealed++) {
        struct rig *rig = open_rig(STORE_MIN_SIZE, sealed ? key : NULL);
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            rig_put(rig, i, 7, sizes[i]);
            CU_ASSERT_EQUAL(rig_read(rig, i), 7);
        }
        rig_sync(rig);
        for (size_t i = 0; i < COUNT_OF(sizes); i++)
            CU_ASSERT_EQUAL(rig_read(rig, i), 7);
        rig_put(rig, 0, 8, 100);
        reopen(rig);
        for (size_t i = 0; i < COUNT_OF(sizes); i++)
            CU_ASSERT_EQUAL(rig_read(rig, i), i == 0 ? 8 : 7);
        CU_ASSERT_EQUAL(rig_read(rig, 99), MISS);
        rig_free(rig);
    }
}

TEST(removals_expiries_and_refused_puts_take_effect_at_once_and_last)
{
    struct rig *rig = open_rig(4 * MIB, NULL);
    for (uint64_t id = 255; id <= 513; id++) {
        rig_put(rig, id, 1, 100);
        if (id == 400)
            rig_sync(rig);
    }
    store_remove(rig->store, 256, 256);
    store_set_expiry(rig->store, 255, 1234);
    store_set_expiry(rig->store, 512, 1234);
    CU_ASSERT_FALSE(rig_try_put(rig, 513, 2, RECORD_MAX_BODY + 1));
    for (int round = 0; round < 2; round++) {
        for (uint64_t id = 255; id <= 513; id++) {
            struct record_facts facts = {0};
            bool stays = id == 255 || id == 512;
            CU_ASSERT_EQUAL(store_holds(rig->store, id, &facts), stays);
            CU_ASSERT_EQUAL(facts.expires_s, stays ? 1234 : 0);
        }
        reopen(rig);
    }
    store_remove(rig->store, 4096, 256);
    rig_sync(rig);
    CU_ASSERT_EQUAL(rig_figure(rig, "written_bytes"), 0);
    rig_free(rig);
}

TEST(a_foreign_file_is_refused_untouched)
{
    const off_t offsets[] = {0, 64 * KIB};
    for (size_t i = 0; i < COUNT_OF(offsets); i++) {
        struct rig *rig = rig_new(4 * MIB, NULL);
        CU_ASSERT_EQUAL(pwrite(rig->fd, "thesis", 6, offsets[i]), 6);
        expect_refusal(rig, "is not a Spirula store");
        CU_ASSERT_EQUAL(ftruncate(rig->fd, 8 * MIB), 0);
        expect_refusal(rig, "is not a Spirula store");
        rig_free(rig);
    }
}

TEST(a_second_writer_an_unknown_version_and_a_cut_file_are_refused)
{
    struct rig *rig = open_rig(4 * MIB, NULL);
    struct store *first = rig->store;
    expect_refusal(rig, "in use by another process");
    store_close(first);
    CU_ASSERT_EQUAL(ftruncate(rig->fd, 2 * MIB), 0);
    expect_refusal(rig, "was cut");
    rig_flip_byte(rig, 8);
    rig_flip_byte(rig, HEADER_PAGE + 8);
    expect_refusal(rig, "format version 65");
    rig_free(rig);
}

TEST(a_store_keeps_its_size_and_outlives_one_superblock)
{
    struct rig *rig = open_rig(4 * MIB, NULL);
    rig_put(rig, 1, 1, 100);
    rig_flip_byte(rig, 40);
    rig->config.store_size = 8 * MIB;
    reopen(rig);
    CU_ASSERT_EQUAL(rig_figure(rig, "size"), 4 * MIB);
    CU_ASSERT_EQUAL(rig_read(rig, 1), 1);
    rig_free(rig);
}

TEST(a_damaged_record_is_a_miss_and_leaves_the_directory)
{
    struct geometry geometry = geometry_for_size(4 * MIB);
    for (int sealed = 0; sealed < 2; sealed++) {
        struct rig *rig = open_rig(4 * MIB, sealed ? key : NULL);
        rig_put(rig, 1, 1, 5000);
        rig_put(rig, 2, 1, 5000);
        rig_sync(rig);
        rig_flip_byte(rig, segment_offset(&geometry, 0) + 3000);
        CU_ASSERT_EQUAL(rig_read(rig, 1), MISS);
        CU_ASSERT_FALSE(store_holds(rig->store, 1, NULL));
        CU_ASSERT_EQUAL(rig_read(rig, 2), 1);
        rig_free(rig);
    }
}

TEST(a_damaged_journal_does_not_undo_a_removal)
{
    struct rig *rig = open_rig(4 * MIB, NULL);
    rig_put(rig, 1, 1, 100);
    rig_sync(rig);
    uint64_t removal_at = HEADER_SIZE + store_journal_sequence(rig->store) * SECTOR_SIZE;
    store_remove(rig->store, 1, 1);
    reopen(rig);
    rig_flip_byte(rig, removal_at + FRAME_HEADER_SIZE);
    reopen(rig);
    CU_ASSERT_EQUAL(rig_read(rig, 1), MISS);
    rig_put(rig, 2, 1, 100);
    reopen(rig);
    CU_ASSERT_EQUAL(rig_read(rig, 2), 1);
    rig_free(rig);
}

TEST(a_sealed_store_shows_nothing_and_needs_its_key)
{
    for (int sealed = 0; sealed < 2; sealed++) {
        struct rig *rig = open_rig(4 * MIB, sealed ? key : NULL);
        rig_put(rig, 1, 1, 100);
        CU_ASSERT(store_set_note(rig->store, NOTE_INVALIDATION, 1, SPAN("withdrawn")));
        rig_close(rig);
        struct text contents = contents_of(rig);
        CU_ASSERT_EQUAL(span_contains(text_span(&contents), SPAN("example.test")), !sealed);
        CU_ASSERT_EQUAL(span_contains(text_span(&contents), SPAN("withdrawn")), !sealed);
        text_free(&contents);
        rig->key = other_key;
        expect_refusal(rig, sealed ? "another secret" : "is not sealed");
        rig_free(rig);
    }
}

TEST(records_that_are_hit_outlive_one_time_traffic_at_a_bounded_cost_in_writes)
{
    const uint64_t hot_count = 100;
    struct rig *rig = open_rig(8 * MIB, NULL);
    uint64_t random = 1;
    uint64_t hot[100];
    for (uint64_t i = 0; i < 4000; i++) {
        uint64_t known = MIN(i / 4 + 1, hot_count);
        if (i % 4 == 0 && i / 4 < hot_count) {
            hot[i / 4] = i;
            rig_put(rig, i, 1, 20 * KIB);
        } else {
            rig_put(rig, i, 1, next_random(&random) % (40 * KIB));
        }
        store_note_hits(rig->store, hot, known);
        if (i % 20 == 0)
            rig_sync(rig);
    }
    rig_sync(rig);
    CU_ASSERT(rig_figure(rig, "written_bytes") < 2 * rig_figure(rig, "admitted_bytes"));
    CU_ASSERT(rig_figure(rig, "live_bytes") > (int64_t)(4 * MIB));
    reopen(rig);
    for (size_t i = 0; i < hot_count; i++)
        CU_ASSERT_EQUAL(rig_read(rig, hot[i]), 1);
    CU_ASSERT_EQUAL(rig_read(rig, 1), MISS);
    rig_free(rig);
}

TEST(tiny_records_are_evicted_by_count)
{
    struct rig *rig = open_rig(4 * MIB, NULL);
    for (uint64_t id = 0; id < 30000; id++)
        rig_put(rig, id, 1, 10);
    reopen(rig);
    CU_ASSERT_EQUAL(rig_figure(rig, "records"), rig_figure(rig, "max_records"));
    CU_ASSERT_EQUAL(rig_read(rig, 29999), 1);
    CU_ASSERT_EQUAL(rig_read(rig, 0), MISS);
    rig_free(rig);
}

struct wanted_note {
    enum note_kind kind;
    uint64_t id;
    struct span value;
    bool found;
};

static void match_note(void *context, enum note_kind kind, uint64_t id, struct span value)
{
    struct wanted_note *wanted = context;
    if (kind == wanted->kind && id == wanted->id)
        wanted->found = span_equal(value, wanted->value);
}

static bool has_note(struct rig *rig, enum note_kind kind, uint64_t id, struct span expected)
{
    struct wanted_note wanted = {kind, id, expected, false};
    store_observe_notes(rig->store, match_note, &wanted);
    store_observe_notes(rig->store, NULL, NULL);
    return wanted.found;
}

static void count_note(void *context, UNUSED enum note_kind kind, UNUSED uint64_t id,
                       struct span value)
{
    *(atomic_int *)context += value.len > 0 ? 1 : -1;
}

TEST(old_hints_give_way_and_invalidations_stay)
{
    static const char filler[NOTE_MAX_SIZE + 1];
    struct span hint = {filler, 180};
    struct span large = {filler, NOTE_MAX_SIZE};
    struct rig *rig = open_rig(64 * MIB, NULL);
    CU_ASSERT_FALSE(
        store_set_note(rig->store, NOTE_COMPANIONS, 0, (struct span){filler, sizeof filler}));
    uint64_t accepted = 0;
    while (accepted < 100 && store_set_note(rig->store, NOTE_INVALIDATION, accepted, large))
        accepted++;
    CU_ASSERT(accepted > 0 && accepted < 100);
    for (uint64_t id = 0; id < 10000; id++)
        CU_ASSERT(store_set_note(rig->store, NOTE_COMPANIONS, id, hint));
    reopen(rig);
    CU_ASSERT(has_note(rig, NOTE_INVALIDATION, 0, large));
    CU_ASSERT(has_note(rig, NOTE_COMPANIONS, 8600, hint));
    CU_ASSERT_FALSE(has_note(rig, NOTE_COMPANIONS, 0, hint));

    atomic_int seen = 0;
    store_observe_notes(rig->store, count_note, &seen);
    CU_ASSERT(store_set_note(rig->store, NOTE_INVALIDATION, 0, (struct span){0}));
    rig_sync(rig);
    CU_ASSERT_EQUAL(seen, rig_figure(rig, "notes"));
    CU_ASSERT(store_set_note(rig->store, NOTE_INVALIDATION, accepted, large));
    rig_free(rig);
}

TEST(the_status_names_a_store_whose_path_is_not_utf8)
{
    struct rig *rig = rig_new(STORE_MIN_SIZE, NULL);
    char *latin1 = must_format("%s-caf\xe9", rig->path);
    CU_ASSERT_FATAL(rename(rig->path, latin1) == 0);
    memcpy(rig->path, latin1, strlen(latin1) + 1);
    free(latin1);
    CU_ASSERT_FATAL(rig_open(rig));
    json_t *status = store_status(rig->store);
    const char *path = json_string_value(json_object_get(status, "path"));
    CU_ASSERT(span_ends_with(span_of(path), SPAN("-caf\\xe9")));
    json_decref(status);
    rig_free(rig);
}
