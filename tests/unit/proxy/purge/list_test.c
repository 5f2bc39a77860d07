#include "proxy/purge/list.h"
#include "unit.h"

#define PARENT 7

/* From PARENT, which numbered it a hundred higher. It is applied at ten times its number. */
static void add(struct purge_list *list, enum purge_kind kind, uint64_t number, const char *key)
{
    purge_list_set(list, &(struct purge){kind, number, PARENT, number + 100, span_of(key)},
                   (int64_t)number * 10);
}

static struct purge_cover cover_of(const struct purge_list *list, const char *key)
{
    return purge_list_cover(list, span_of(key), 0);
}

TEST(a_url_covers_itself_and_a_prefix_what_starts_with_it)
{
    struct purge_list *list = purge_list_new();
    add(list, PURGE_URL, 1, "/a");
    add(list, PURGE_PREFIX, 2, "/b/");
    CU_ASSERT(cover_of(list, "/a").dropped_below == 1);
    CU_ASSERT(cover_of(list, "/ab").dropped_below == 0);
    CU_ASSERT(cover_of(list, "/b/").dropped_below == 2);
    CU_ASSERT(cover_of(list, "/b/c").dropped_below == 2);
    CU_ASSERT(cover_of(list, "/b").dropped_ms == INT64_MIN);
    purge_list_free(list);
}

TEST(the_latest_drop_counts_and_rechecks_and_bookkeeping_drop_nothing)
{
    struct purge_list *list = purge_list_new();
    add(list, PURGE_PREFIX, 1, "/");
    add(list, PURGE_URL, 2, "/a");
    add(list, PURGE_RECHECK, 3, "");
    add(list, PURGE_HORIZON, 4, "");
    add(list, PURGE_CURSOR, 5, "");
    add(list, PURGE_RECHECK_LEASED, 6, "/");
    struct purge_cover cover = cover_of(list, "/a");
    CU_ASSERT(cover.dropped_below == 2 && cover.dropped_ms == 20 && cover.salt == 102);
    CU_ASSERT(cover.recheck_below == 3 && cover.recheck_leased_below == 6);
    purge_list_free(list);
}

TEST(a_parents_records_are_judged_by_its_own_purges_and_numbers)
{
    struct purge_list *list = purge_list_new();
    add(list, PURGE_URL, 1, "/a");
    purge_list_set(list, &(struct purge){PURGE_URL, 500, 0, 500, SPAN("/a")}, 0);
    CU_ASSERT(cover_of(list, "/a").dropped_below == 500);
    CU_ASSERT(purge_list_cover(list, SPAN("/a"), PARENT).dropped_below == 101);
    CU_ASSERT(purge_list_cover(list, SPAN("/a"), PARENT + 1).dropped_below == 0);
    purge_list_free(list);
}

TEST(a_repeated_purge_replaces_the_earlier_one_and_is_the_youngest)
{
    struct purge_list *list = purge_list_new();
    add(list, PURGE_URL, 1, "/a");
    add(list, PURGE_URL, 2, "/b");
    add(list, PURGE_URL, 3, "/a");
    CU_ASSERT(purge_list_count(list, PURGE_URL) == 2);
    const struct purge *oldest = purge_list_oldest(list, PURGE_URL);
    CU_ASSERT(oldest->number == 2);
    uint64_t id = purge_id(oldest);
    CU_ASSERT(purge_list_get(list, id) == oldest);
    purge_list_remove(list, id);
    CU_ASSERT(!purge_list_get(list, id) && cover_of(list, "/b").dropped_below == 0);
    CU_ASSERT(cover_of(list, "/a").dropped_below == 3);
    purge_list_free(list);
}
