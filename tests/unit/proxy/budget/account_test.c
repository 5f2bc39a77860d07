#include "base/clock.h"
#include "proxy/budget/account.h"
#include "unit.h"

static const struct config config = {
    .max_fetches = 16, .max_fetches_per_client = 8, .transfer_memory = 16 * MIB};

static struct account *account_at(struct budgets *budgets, const char *ip)
{
    struct address address;
    CU_ASSERT_FATAL(address_from_ip(span_of(ip), 0, &address));
    return account_for(budgets, &address, false);
}

static uint64_t take_all(struct account *account, enum resource resource, uint64_t amount)
{
    uint64_t taken = 0;
    while (account_take(account, resource, amount))
        taken += amount;
    return taken;
}

TEST(heavy_addresses_leave_room_for_a_light_one)
{
    struct budgets *budgets = budgets_new(&config);
    struct account *first = account_at(budgets, "192.0.2.1");
    struct account *second = account_at(budgets, "192.0.2.2");
    struct account *light = account_at(budgets, "192.0.2.3");
    CU_ASSERT_EQUAL(take_all(first, RESOURCE_FETCHES, 1), 8);
    CU_ASSERT_STRING_EQUAL(account_obstacle(first, RESOURCE_FETCHES), "max_fetches_per_client");
    CU_ASSERT(account_is_short(first, clock_steady_ms()));
    CU_ASSERT(!account_is_short(second, clock_steady_ms()));
    CU_ASSERT_EQUAL(take_all(second, RESOURCE_FETCHES, 1), 6);
    CU_ASSERT_STRING_EQUAL(account_obstacle(second, RESOURCE_FETCHES), "max_fetches");
    CU_ASSERT(account_take(light, RESOURCE_FETCHES, 1));
    account_refund(first, RESOURCE_FETCHES, 8);
    account_refund(second, RESOURCE_FETCHES, 6);
    account_refund(light, RESOURCE_FETCHES, 1);
    account_release(first);
    account_release(second);
    account_release(light);
    budgets_free(budgets);
}

TEST(small_buffers_fit_where_large_ones_no_longer_do)
{
    struct budgets *budgets = budgets_new(&config);
    struct account *account = account_at(budgets, "192.0.2.1");
    CU_ASSERT_EQUAL(take_all(account, RESOURCE_BYTES, 256 * KIB), 7 * MIB);
    CU_ASSERT_EQUAL(take_all(account, RESOURCE_BYTES, BUDGET_SMALL_BUFFER), MIB);
    CU_ASSERT(!account_take(account, RESOURCE_FETCHES, 1));
    CU_ASSERT_STRING_EQUAL(account_obstacle(account, RESOURCE_FETCHES),
                           "transfer_memory_per_client");
    account_refund(account, RESOURCE_BYTES, 8 * MIB);
    account_release(account);
    budgets_free(budgets);
}

TEST(an_overdrawn_address_stops_only_itself)
{
    struct budgets *budgets = budgets_new(&config);
    struct account *greedy = account_at(budgets, "192.0.2.1");
    struct account *same = account_at(budgets, "::ffff:192.0.2.1");
    struct account *other = account_at(budgets, "192.0.2.2");
    account_charge(greedy, RESOURCE_BYTES, 100 * MIB);
    CU_ASSERT(!account_take(same, RESOURCE_BYTES, 1));
    CU_ASSERT_EQUAL(take_all(other, RESOURCE_BYTES, MIB), 6 * MIB);
    account_refund(greedy, RESOURCE_BYTES, 100 * MIB);
    account_refund(other, RESOURCE_BYTES, 6 * MIB);
    CU_ASSERT(!account_is_crowded(other, RESOURCE_BYTES));
    account_release(greedy);
    account_release(same);
    account_release(other);
    budgets_free(budgets);
}
