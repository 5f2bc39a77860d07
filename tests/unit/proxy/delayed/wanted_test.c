#include "proxy/delayed/wanted.h"
#include "unit.h"

static uint64_t take_id(struct wanted_list *list)
{
    struct wanted *wanted = wanted_take(list);
    uint64_t id = wanted->id;
    CU_ASSERT_PTR_NULL(wanted_find(list, id));
    wanted_free(wanted);
    return id;
}

static struct wanted_list *full_list(size_t capacity)
{
    struct wanted_list *list = wanted_list_new(capacity);
    for (uint64_t id = 1; id <= capacity; id++)
        wanted_add(list, id);
    return list;
}

TEST(the_most_wanted_comes_first_and_then_the_oldest)
{
    struct wanted_list *list = full_list(4);
    for (int i = 0; i < 2 * MAX_WANTS; i++)
        wanted_again(list, wanted_find(list, 3));
    wanted_again(list, wanted_find(list, 4));
    const uint64_t order[] = {3, 4, 1, 2};
    for (size_t i = 0; i < COUNT_OF(order); i++)
        CU_ASSERT_EQUAL(take_id(list), order[i]);
    CU_ASSERT_PTR_NULL(wanted_take(list));
    wanted_list_free(list);
}

TEST(a_full_list_gives_up_only_what_was_wanted_once)
{
    struct wanted_list *list = full_list(2);
    wanted_again(list, wanted_find(list, 1));
    wanted_again(list, wanted_add(list, 3));
    CU_ASSERT_PTR_NULL(wanted_find(list, 2));
    CU_ASSERT_PTR_NULL(wanted_add(list, 4));
    CU_ASSERT_EQUAL(wanted_count(list), 2);
    CU_ASSERT_EQUAL(take_id(list), 1);
    wanted_list_free(list);
}

TEST(a_list_with_no_room_takes_nothing)
{
    struct wanted_list *list = full_list(0);
    CU_ASSERT_PTR_NULL(wanted_add(list, 1));
    wanted_list_free(list);
}
