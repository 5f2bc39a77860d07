#include "icp/routing/router.h"

#include "unit.h"

#include <stdio.h>

#define KEYS 20480
#define MEMBERS 4

static const struct route_member site[MEMBERS] = {
    {"a.example:3128", 1}, {"b.example:3128", 2}, {"c.example:3128", 4}, {"d.example:3128", 1}};

static struct router *router_of(enum hash_method method, const struct route_member *members)
{
    struct error error;
    struct router *router = router_new(method, members, MEMBERS, &error);
    CU_ASSERT_PTR_NOT_NULL_FATAL(router);
    return router;
}

static size_t owner(const struct router *router, unsigned number, const bool *down)
{
    char url[64];
    (void)snprintf(url, sizeof url, "http://example.org/%u/index.html", number);
    return router_choose(router,
                         &(struct route_key){.url = span_of(url), .bucket = (uint8_t)number}, down);
}

TEST(members_own_urls_in_proportion_to_their_weights_except_under_md5)
{
    for (enum hash_method method = 0; method < HASH_METHOD_COUNT; method++) {
        struct router *router = router_of(method, site);
        double shares[MEMBERS] = {0};
        for (unsigned key = 0; key < KEYS; key++)
            shares[owner(router, key, NULL)] += 1.0 / KEYS;
        for (size_t i = 0; i < MEMBERS; i++)
            CU_ASSERT_DOUBLE_EQUAL(shares[i], method == HASH_MD5 ? 0.25 : site[i].weight / 8, 0.02);
        router_free(router);
    }
}

TEST(neither_the_order_nor_the_case_of_names_changes_an_owner)
{
    const struct route_member reversed[] = {site[3], site[2], site[1], {"A.Example:3128", 1}};
    for (enum hash_method method = 0; method < HASH_METHOD_COUNT; method++) {
        struct router *one = router_of(method, site), *other = router_of(method, reversed);
        for (unsigned key = 0; key < 1000; key++)
            CU_ASSERT_EQUAL(owner(one, key, NULL), MEMBERS - 1 - owner(other, key, NULL));
        router_free(one);
        router_free(other);
    }
}

TEST(only_the_urls_of_a_member_that_is_down_move)
{
    const bool down[MEMBERS] = {[2] = true};
    for (enum hash_method method = 0; method < HASH_METHOD_COUNT; method++) {
        struct router *router = router_of(method, site);
        for (unsigned key = 0; key < 1000; key++) {
            size_t before = owner(router, key, NULL), after = owner(router, key, down);
            CU_ASSERT(down[before] ? !down[after] : after == before);
        }
        router_free(router);
    }
}

TEST(a_hot_url_spreads_with_its_share_and_stays_with_its_owner)
{
    struct router *router = router_of(HASH_RENDEZVOUS, site);
    struct route_key key = {.url = SPAN("http://example.org/hot")};
    unsigned narrower = 1U << router_choose(router, &key, NULL);
    for (int width = 1; width <= MEMBERS; width++) {
        unsigned used = 0;
        key.share = width / 256.0;
        for (key.ticket = 0; key.ticket < 200; key.ticket++)
            used |= 1U << router_choose(router, &key, NULL);
        CU_ASSERT_EQUAL(__builtin_popcount(used), width);
        CU_ASSERT_EQUAL(used & narrower, narrower);
        narrower = used;
    }
    router_free(router);
}

TEST(a_repeated_name_and_a_weight_of_zero_are_refused)
{
    struct error error;
    CU_ASSERT_PTR_NULL(router_new(HASH_CARP, (struct route_member[]){site[0], site[0]}, 2, &error));
    CU_ASSERT_PTR_NOT_NULL(strstr(error.text, "named a.example:3128"));
    CU_ASSERT_PTR_NULL(router_new(HASH_CARP, &(struct route_member){"a:1", 0}, 1, &error));
    CU_ASSERT_PTR_NOT_NULL(strstr(error.text, "weight of a:1"));
}
