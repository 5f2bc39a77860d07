#include "proxy/control/uses.h"

#include "proxy/control/companion_note.h"
#include "unit.h"

TEST(a_use_keeps_its_age_on_another_clock_and_a_cut_one_is_dropped)
{
    struct text wire = {0};
    use_encode(&wire, &(struct use){1, 2, 3, 4, 900}, 1000);
    struct span whole = text_span(&wire), cut = {wire.at, wire.len - 1};
    struct use use;
    CU_ASSERT_FALSE(use_decode(&cut, 5000, &use));
    CU_ASSERT(use_decode(&whole, 5000, &use));
    CU_ASSERT(use.client == 1 && use.id == 2 && use.referrer == 3 && use.size == 4);
    CU_ASSERT_EQUAL(use.at_ms, 4900);
    text_free(&wire);
}

TEST(a_full_queue_drops_the_rest)
{
    static struct use_queue queue;
    static struct use uses[USE_QUEUE_LIMIT];
    use_queue_init(&queue);
    for (int i = 0; i < 3; i++)
        queue.observer.on_uses(&queue.observer, uses, USE_QUEUE_LIMIT - 1);
    CU_ASSERT_EQUAL(use_queue_take(&queue, uses), USE_QUEUE_LIMIT);
    CU_ASSERT_EQUAL(use_queue_take(&queue, uses), 0);
    use_queue_free(&queue);
}

TEST(any_bytes_decode_to_a_bounded_list_of_companions)
{
    char note[1000];
    memset(note, 0xff, sizeof note);
    struct companion companions[MAX_COMPANIONS];
    CU_ASSERT_EQUAL(companions_decode((struct span){note, 17}, companions), 1);
    CU_ASSERT_EQUAL(companions_decode((struct span){note, sizeof note}, companions),
                    MAX_COMPANIONS);
    CU_ASSERT_EQUAL(companions[0].percent, 100);
}
