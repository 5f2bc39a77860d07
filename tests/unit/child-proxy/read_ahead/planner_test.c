#include "child-proxy/read_ahead/planner.h"

#include "proxy/control/companion_note.h"
#include "unit.h"

#include <stdlib.h>

#define OBJECTS 2000
#define SIZE 6656
#define DAY_MS (24 * 3600 * 1000L)

/* Each object's note names the `listed` that come next by number. */
static struct world {
    struct planner *planner;
    unsigned listed;
    bool referred;
    unsigned slices; /* of each object; they are numbered from the top down */
    uint64_t stamp;
    bool held[OBJECTS + 1];
    unsigned started, discarded, used, asked;
} world;

static bool get_note(UNUSED void *context, uint64_t id, struct text *note)
{
    for (uint64_t next = id + 1; next <= MIN(id + world.listed, OBJECTS); next++)
        companion_encode(note, &(struct companion){next, 50, world.referred});
    return note->len > 0;
}

static bool is_wanted(UNUSED void *context, uint64_t id, struct record_facts *facts)
{
    *facts = (struct record_facts){.size = SIZE, .stamp = world.stamp};
    return !world.held[id];
}

static void *start(UNUSED void *context, uint64_t id, UNUSED const struct record_facts *facts)
{
    world.started++;
    return &world.held[id];
}

static void discard(UNUSED void *context, UNUSED void *content)
{
    world.discarded++;
}

static size_t list_slices(UNUSED void *context, uint64_t id, uint64_t slices[PLANNER_MAX_SLICES])
{
    for (unsigned i = 0; i < world.slices; i++)
        slices[i] = OBJECTS - id * PLANNER_MAX_SLICES - i;
    return world.slices;
}

static void begin(unsigned listed, bool referred, uint64_t capacity)
{
    static const struct planner_ops ops = {get_note, is_wanted, start, discard, list_slices};
    world =
        (struct world){planner_new(&ops, NULL, capacity), .listed = listed, .referred = referred};
}

static void end(void)
{
    planner_free(world.planner);
    CU_ASSERT_EQUAL(world.started, world.used + world.discarded);
}

static bool ask(uint64_t id)
{
    void *content =
        planner_take(world.planner, id, &(struct record_facts){.size = SIZE, .stamp = world.stamp});
    CU_ASSERT(!content || content == &world.held[id]);
    world.held[id] = true;
    world.asked++;
    world.used += content != NULL;
    planner_follow(world.planner, id, world.asked);
    return content;
}

TEST(referred_companions_are_read_at_once_unless_held)
{
    begin(30, true, MIB);
    world.held[5] = true;
    CU_ASSERT_FALSE(ask(1));
    CU_ASSERT_EQUAL(world.started, 29);
    CU_ASSERT(ask(31));
    end();
}

TEST(a_run_opens_a_wide_window)
{
    begin(3, false, MIB);
    for (uint64_t id = 1; id <= 10; id++)
        ask(id);
    CU_ASSERT_EQUAL(world.started - world.used, 64);
    for (uint64_t id = 11; id <= 500; id++)
        CU_ASSERT(ask(id));
    end();
}

TEST(random_requests_waste_under_five_percent_from_a_cold_start)
{
    for (unsigned short seed = 0; seed < 20; seed++) {
        unsigned short state[3] = {1, 2, seed};
        begin(32, false, 16 * MIB);
        while (world.asked < 800) {
            uint64_t id = 1 + (uint64_t)nrand48(state) % OBJECTS;
            if (!world.held[id])
                ask(id);
            CU_ASSERT((world.started - world.used) * 20 <= world.asked);
        }
        end();
    }
}

TEST(referrers_that_mislead_lose_their_credit)
{
    begin(30, true, 16 * MIB);
    for (uint64_t id = 1; id < OBJECTS / 2; id += 40)
        ask(id);
    unsigned started = world.started;
    for (uint64_t id = OBJECTS / 2 + 1; id < OBJECTS; id += 40)
        ask(id);
    CU_ASSERT(world.started <= started + 1);
    end();
}

TEST(the_buffer_is_bounded_in_size_and_time)
{
    begin(30, true, 10 * (uint64_t)SIZE);
    ask(1);
    CU_ASSERT_EQUAL(world.started, 10);
    planner_expire(world.planner, 1000);
    CU_ASSERT_EQUAL(world.discarded, 0);
    planner_expire(world.planner, DAY_MS);
    CU_ASSERT_EQUAL(world.discarded, 10);
    end();
}

TEST(a_replaced_record_is_not_handed_over)
{
    begin(1, true, MIB);
    ask(1);
    world.stamp++;
    CU_ASSERT_FALSE(ask(2));
    CU_ASSERT_EQUAL(world.discarded, 1);
    end();
}

TEST(a_large_companion_is_read_with_its_first_slices)
{
    begin(2, true, MIB);
    world.slices = 3;
    world.held[OBJECTS - 2 * PLANNER_MAX_SLICES] = true;
    planner_follow(world.planner, 1, 0);
    CU_ASSERT_EQUAL(world.started, (1 + 2) + (1 + 3));
    end();
}
