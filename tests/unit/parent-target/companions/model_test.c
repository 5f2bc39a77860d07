#include "parent-target/companions/model.h"

#include "proxy/control/companion_note.h"
#include "unit.h"

#define SIZE 6000
#define LATER_MS 1000000

/* What was published: in all, and for object 1. */
struct published {
    size_t notes, bytes;
    size_t count;
    struct companion companions[MAX_COMPANIONS];
};

static bool take_note(void *context, uint64_t id, struct span note)
{
    struct published *published = context;
    published->notes++;
    published->bytes += note.len;
    if (id == 1)
        published->count = companions_decode(note, published->companions);
    return true;
}

static struct published publish(struct model *model, int64_t now_ms, size_t limit)
{
    struct published published = {0};
    model_publish(model, now_ms, limit, take_note, &published);
    return published;
}

TEST(only_the_same_client_soon_after_makes_a_companion)
{
    struct model *model = model_new();
    model_learn(model, &(struct use){7, 1, 0, SIZE, 0});
    model_learn(model, &(struct use){8, 2, 0, SIZE, 10});
    model_learn(model, &(struct use){7, 3, 0, SIZE, 20});
    model_learn(model, &(struct use){7, 4, 0, SIZE, LATER_MS});
    struct published published = publish(model, 2L * LATER_MS, MIB);
    CU_ASSERT_EQUAL(published.notes, 1);
    CU_ASSERT_EQUAL(published.count, 1);
    CU_ASSERT_EQUAL(published.companions[0].id, 3);
    CU_ASSERT_FALSE(published.companions[0].referred);
    model_free(model);
}

TEST(a_referrer_lists_all_that_it_brought_and_is_not_published_twice)
{
    struct model *model = model_new();
    for (int64_t visit = 0; visit < 2; visit++) {
        for (uint64_t id = 1; id <= 51; id++)
            model_learn(model, &(struct use){id, id, 1, SIZE, visit * LATER_MS});
        struct published published = publish(model, (visit + 1) * LATER_MS, MIB);
        CU_ASSERT_EQUAL(published.count, visit ? 0 : 50);
        CU_ASSERT_EQUAL(published.notes, visit ? 0 : 1);
        CU_ASSERT(visit ||
                  (published.companions[49].referred && published.companions[49].percent > 80));
    }
    model_free(model);
}

TEST(notes_are_paced_and_stay_a_small_share_of_the_bytes_used)
{
    struct model *model = model_new();
    size_t bytes = 0;
    const uint64_t uses = 50000; /* more objects than the model holds */
    for (uint64_t id = 1; id <= uses; id++) {
        model_learn(model, &(struct use){id % 5, id, 0, SIZE, (int64_t)id * 1000});
        struct published published = publish(model, (int64_t)id * 1000, 1);
        CU_ASSERT(published.notes <= 1);
        bytes += published.bytes;
    }
    CU_ASSERT(bytes > 0 && bytes < uses * SIZE / 100);
    model_free(model);
}
