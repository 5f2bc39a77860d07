#include "../rig.h"
#include "base/metrics/counters.h"
#include "blockstore/format/geometry.h"
#include "blockstore/format/seal.h"
#include "unit.h"

#include <pthread.h>
#include <string.h>
#include <unistd.h>

#define IDS 600

static const uint8_t key[SECRET_KEY_SIZE] = {1, 2, 3};

static struct rig *open_pair(const uint8_t *wrapping_key, note_observer *on_note, void *context)
{
    struct rig *rig = rig_new(4 * MIB, wrapping_key);
    CU_ASSERT_FATAL(rig_open(rig));
    rig_add_replica(rig, on_note, context);
    CU_ASSERT_FATAL(rig_catch_up(rig));
    return rig;
}

static void settle(struct rig *rig)
{
    rig_sync(rig);
    CU_ASSERT_FATAL(rig_catch_up(rig));
}

TEST(it_follows_puts_expiries_and_removals_without_reloading)
{
    struct rig *rig = open_pair(key, NULL, NULL);
    int64_t loads = counter_value(COUNTER_REPLICA_LOADS);
    for (uint32_t version = 1; version < 400; version++) {
        rig_put(rig, version % 7, version, 300);
        settle(rig);
        CU_ASSERT_EQUAL(rig_read_replica(rig, version % 7), version);
    }
    store_set_expiry(rig->store, 1, 4321);
    store_remove(rig->store, 2, 1);
    settle(rig);
    struct record_facts facts = {0};
    CU_ASSERT(replica_holds(rig->replica, 1, &facts));
    CU_ASSERT_EQUAL(facts.expires_s, 4321);
    CU_ASSERT_FALSE(replica_holds(rig->replica, 2, &facts));
    CU_ASSERT_EQUAL(counter_value(COUNTER_REPLICA_LOADS), loads);
    rig_free(rig);
}

static void track_notes(void *context, UNUSED enum note_kind kind, uint64_t id, struct span value)
{
    ((atomic_bool *)context)[id] = value.len > 0;
}

TEST(it_reloads_after_falling_off_the_journal_and_reports_lost_notes)
{
    atomic_bool noted[2] = {false, false};
    struct rig *rig = open_pair(NULL, track_notes, noted);
    rig_put(rig, 1000000, 1, 100);
    store_set_note(rig->store, NOTE_INVALIDATION, 0, SPAN("goes"));
    store_set_note(rig->store, NOTE_INVALIDATION, 1, SPAN("stays"));
    settle(rig);
    CU_ASSERT(noted[0] && noted[1]);

    int64_t loads = counter_value(COUNTER_REPLICA_LOADS);
    store_set_note(rig->store, NOTE_INVALIDATION, 0, (struct span){0});
    store_remove(rig->store, 1000000, 1);
    for (uint64_t id = 0; id < 20000; id++)
        rig_put(rig, id, 1, 10);
    settle(rig);
    CU_ASSERT(counter_value(COUNTER_REPLICA_LOADS) > loads);
    CU_ASSERT(!noted[0] && noted[1]);
    CU_ASSERT_EQUAL(rig_read_replica(rig, 19999), 1);
    CU_ASSERT_FALSE(replica_holds(rig->replica, 1000000, NULL));
    struct text value = {0};
    CU_ASSERT(replica_get_note(rig->replica, NOTE_INVALIDATION, 1, &value));
    CU_ASSERT(span_equal(text_span(&value), SPAN("stays")));
    text_free(&value);
    rig_free(rig);
}

static bool holds_record_two(void *context)
{
    struct rig *rig = context;
    rig_refresh(rig);
    return replica_holds(rig->replica, 2, NULL);
}

TEST(it_notices_a_replaced_store)
{
    struct rig *rig = open_pair(key, NULL, NULL);
    rig_put(rig, 1, 1, 100);
    settle(rig);
    rig_close(rig);
    CU_ASSERT_EQUAL(ftruncate(rig->fd, 0), 0);
    CU_ASSERT_FATAL(rig_open(rig));
    rig_put(rig, 2, 1, 100);
    rig_sync(rig);
    CU_ASSERT_EQUAL(rig_read_replica(rig, 1), MISS);
    CU_ASSERT(eventually(holds_record_two, rig));
    CU_ASSERT_FALSE(replica_holds(rig->replica, 1, NULL));
    rig_free(rig);
}

static bool blames_the_secret(void *replica)
{
    json_t *status = replica_status(replica);
    const char *failure = json_string_value(json_object_get(status, "failure"));
    bool blames = failure && strstr(failure, "another secret");
    json_decref(status);
    return blames;
}

TEST(the_wrong_key_gets_nothing_and_says_why)
{
    static const uint8_t wrong_key[SECRET_KEY_SIZE] = {9};
    struct rig *rig = rig_new(4 * MIB, key);
    CU_ASSERT_FATAL(rig_open(rig));
    rig->key = wrong_key;
    rig_add_replica(rig, NULL, NULL);
    rig_refresh(rig);
    CU_ASSERT(eventually(blames_the_secret, rig->replica));
    CU_ASSERT_FALSE(replica_is_loaded(rig->replica));
    rig_free(rig);
}

struct offer {
    struct rig *rig;
    struct span batch;
    bool applied_at_once;
};

static void offer_batch(void *context)
{
    struct offer *offer = context;
    uint64_t before = replica_sequence(offer->rig->replica);
    replica_offer(offer->rig->replica, offer->batch);
    offer->applied_at_once = replica_sequence(offer->rig->replica) == before + 1;
}

static void forward_batch(void *context, UNUSED uint64_t sequence, struct span batch)
{
    struct offer *offer = context;
    offer->batch = batch;
    loop_call(offer->rig->loop, offer_batch, offer);
}

static bool holds_record_three(void *replica)
{
    return replica_holds(replica, 3, NULL);
}

TEST(an_offered_batch_applies_at_once_and_a_gap_is_read)
{
    struct offer offer = {.rig = open_pair(key, NULL, NULL)};
    struct rig *rig = offer.rig;
    store_observe_journal(rig->store, forward_batch, &offer);
    rig_put(rig, 1, 1, 100);
    rig_sync(rig);
    CU_ASSERT(offer.applied_at_once);
    CU_ASSERT_EQUAL(rig_read_replica(rig, 1), 1);

    store_observe_journal(rig->store, NULL, NULL);
    rig_put(rig, 2, 1, 100);
    rig_sync(rig);
    store_observe_journal(rig->store, forward_batch, &offer);
    rig_put(rig, 3, 1, 100);
    CU_ASSERT(eventually(holds_record_three, rig->replica));
    CU_ASSERT_EQUAL(rig_read_replica(rig, 2), 1);
    rig_free(rig);
}

struct reader {
    struct rig *rig;
    atomic_bool stop;
    unsigned hits, wrong;
};

static void *read_until_stopped(void *context)
{
    struct reader *reader = context;
    for (uint64_t turn = 0, random = 0; !reader->stop; turn++) {
        if (turn % 64 == 0)
            rig_refresh(reader->rig);
        uint64_t id = next_random(&random) % IDS;
        int64_t version = turn % 4 ? rig_read_replica(reader->rig, id) : rig_read(reader->rig, id);
        reader->hits += version >= 0;
        reader->wrong += version == WRONG;
    }
    return NULL;
}

/* Not always at the first try, since the cleaner may go on evicting after the last put. */
static bool both_agree(void *rig)
{
    settle(rig);
    for (uint64_t id = 0; id <= IDS; id++)
        if (rig_read_replica(rig, id) != rig_read(rig, id))
            return false;
    return true;
}

TEST(no_wrong_byte_is_read_while_the_store_is_overwritten_many_times)
{
    for (int sealed = 0; sealed < 2; sealed++) {
        struct reader reader = {.rig = open_pair(sealed ? key : NULL, NULL, NULL)};
        struct rig *rig = reader.rig;
        pthread_t thread;
        pthread_create(&thread, NULL, read_until_stopped, &reader);
        uint64_t random = 99;
        for (uint32_t version = 1; version <= 3000; version++) {
            size_t most = version % 16 ? 24 * KIB : RECORD_MAX_BODY;
            rig_put(rig, next_random(&random) % IDS, version, next_random(&random) % most);
            if (version % 50 == 0)
                rig_sync(rig);
        }
        reader.stop = true;
        pthread_join(thread, NULL);
        CU_ASSERT(reader.hits > 0);
        CU_ASSERT_EQUAL(reader.wrong, 0);
        CU_ASSERT(rig_figure(rig, "admitted_bytes") > (int64_t)(40 * MIB));

        rig_close(rig);
        CU_ASSERT_FATAL(rig_open(rig));
        rig_put(rig, IDS, 1, 1);
        CU_ASSERT(eventually(both_agree, rig));
        rig_free(rig);
    }
}
