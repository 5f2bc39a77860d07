#include "proxy/budget/account.h"

#include "base/clock.h"
#include "base/descriptors.h"
#include "base/metrics/counters.h"

#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/queue.h>

#define BUCKET_COUNT 4096
#define SMALLEST_DEFAULT_BYTES (32 * MIB)
#define SMALLEST_BYTES (4 * MIB)
#define SHORTAGE_MS 500
/* The last eighth of a budget is kept for small buffers and light accounts. */
#define RESERVED_SHARE 8
#define LIGHT_SHARE 16
/* What a fetch's connection buffers by itself, TLS included. */
#define CONNECTION_BYTES (32 * KIB)
#define PACED_BURST 32
#define STALLING_ADDRESS_PACE_MS 40

enum holder {
    HOLDER_NODE,
    HOLDER_SITE,
    HOLDER_CLIENT,
    HOLDER_COUNT,
};

struct usage {
    _Atomic uint64_t used[RESOURCE_COUNT];
    _Atomic int64_t short_until_ms;
    _Atomic uint64_t paced_fetches; /* how many there could be at `paced_ms` */
    _Atomic int64_t paced_ms;
};

struct account {
    struct usage usage;
    struct budgets *budgets;
    enum holder holder;
    struct address address;
    _Atomic int64_t next_fetch_ms;
    struct burst_pacer pacer;
    /* Under the budgets' lock. */
    unsigned references;
    LIST_ENTRY(account) link;
};

struct budgets {
    _Atomic uint64_t limits[HOLDER_COUNT][RESOURCE_COUNT];
    struct usage usage;
    struct account own;
    pthread_mutex_t lock;
    LIST_HEAD(bucket, account) buckets[BUCKET_COUNT];
};

/* However the options are set, no one address can take all. */
static void set_limits(struct budgets *budgets, enum resource resource, uint64_t node,
                       uint64_t client)
{
    uint64_t site = node - node / 4;
    budgets->limits[HOLDER_NODE][resource] = node;
    budgets->limits[HOLDER_SITE][resource] = site;
    budgets->limits[HOLDER_CLIENT][resource] = MIN(client, site);
}

/* A fetch or a tunnel usually has two descriptors: its client's and its own. */
void budgets_adopt(struct budgets *budgets, const struct config *config)
{
    uint64_t descriptors = (uint64_t)descriptors_limit();
    set_limits(budgets, RESOURCE_FETCHES, MIN(config->max_fetches, descriptors / 4),
               config->max_fetches_per_client);
    set_limits(budgets, RESOURCE_TUNNELS, MIN(config->max_tunnels, descriptors * 3 / 8),
               config->max_tunnels_per_client);
}

struct budgets *budgets_new(const struct config *config)
{
    struct budgets *budgets = must_zalloc(sizeof *budgets);
    pthread_mutex_init(&budgets->lock, NULL);
    budgets->own = (struct account){.budgets = budgets, .holder = HOLDER_SITE, .references = 1};
    uint64_t bytes = config->transfer_memory ? config->transfer_memory
                                             : MAX(config->memory_size / 2, SMALLEST_DEFAULT_BYTES);
    set_limits(budgets, RESOURCE_BYTES, bytes,
               config->transfer_memory_per_client ? config->transfer_memory_per_client : bytes / 2);
    budgets_adopt(budgets, config);
    return budgets;
}

void budgets_free(struct budgets *budgets)
{
    pthread_mutex_destroy(&budgets->lock);
    free(budgets);
}

bool budgets_check_options(const struct config *config, struct error *error)
{
    if (!config->max_fetches || !config->max_fetches_per_client)
        return fail(error, "max_fetches and max_fetches_per_client must be at least 1");
    if (config->transfer_memory && config->transfer_memory < SMALLEST_BYTES)
        return fail(error, "transfer_memory must be at least 4M, or 0 to follow memory_size");
    if (config->transfer_memory_per_client && config->transfer_memory_per_client < MIB)
        return fail(error, "transfer_memory_per_client must be at least 1M, or 0 for half of "
                           "transfer_memory");
    return config->stall_timeout >= 100 || fail(error, "stall_timeout must be at least 100ms");
}

struct account *account_for(struct budgets *budgets, const struct address *address, bool is_site)
{
    char ip[ADDRESS_TEXT_SIZE];
    struct bucket *bucket =
        &budgets->buckets[span_hash(span_of(address_format_ip(address, ip))) % BUCKET_COUNT];
    enum holder holder = is_site ? HOLDER_SITE : HOLDER_CLIENT;
    pthread_mutex_lock(&budgets->lock);
    struct account *account = LIST_FIRST(bucket);
    while (account && (account->holder != holder || !address_same_ip(&account->address, address)))
        account = LIST_NEXT(account, link);
    if (!account) {
        account = must_alloc(sizeof *account);
        *account = (struct account){.budgets = budgets, .holder = holder, .address = *address};
        LIST_INSERT_HEAD(bucket, account, link);
    }
    account->references++;
    pthread_mutex_unlock(&budgets->lock);
    return account;
}

struct account *account_of_node(struct budgets *budgets)
{
    return &budgets->own;
}

struct account *account_hold(struct account *account)
{
    pthread_mutex_lock(&account->budgets->lock);
    account->references++;
    pthread_mutex_unlock(&account->budgets->lock);
    return account;
}

void account_release(struct account *account)
{
    if (!account)
        return;
    pthread_mutex_lock(&account->budgets->lock);
    bool is_last = --account->references == 0;
    if (is_last)
        LIST_REMOVE(account, link);
    pthread_mutex_unlock(&account->budgets->lock);
    if (!is_last)
        return;
    for (size_t resource = 0; resource < RESOURCE_COUNT; resource++)
        assert(account->usage.used[resource] == 0);
    free(account);
}

struct burst_pacer *account_pacer(struct account *account)
{
    return &account->pacer;
}

static uint64_t own_limit(const struct account *account, enum resource resource)
{
    return account->budgets->limits[account->holder][resource];
}

static uint64_t node_limit(const struct account *account, enum resource resource)
{
    return account->budgets->limits[HOLDER_NODE][resource];
}

/* Bytes that are charged past an account's limit stop that account, and must not stop the others.
 */
static void add(struct account *account, enum resource resource, int64_t amount)
{
    uint64_t before = atomic_fetch_add(&account->usage.used[resource], (uint64_t)amount);
    uint64_t cap = resource == RESOURCE_BYTES ? own_limit(account, resource) : UINT64_MAX;
    atomic_fetch_add(&account->budgets->usage.used[resource],
                     MIN(before + (uint64_t)amount, cap) - MIN(before, cap));
    if (resource == RESOURCE_BYTES)
        count_add(COUNTER_TRANSFER_BYTES, amount);
}

void account_charge(struct account *account, enum resource resource, uint64_t amount)
{
    add(account, resource, (int64_t)amount);
}

void account_refund(struct account *account, enum resource resource, uint64_t amount)
{
    add(account, resource, -(int64_t)amount);
}

static bool is_light_in(const struct account *account, enum resource resource)
{
    return account->usage.used[resource] * LIGHT_SHARE <=
           account->budgets->limits[HOLDER_CLIENT][resource];
}

bool account_is_light(const struct account *account)
{
    return is_light_in(account, RESOURCE_BYTES) && is_light_in(account, RESOURCE_FETCHES);
}

static bool fits(uint64_t total, uint64_t limit, bool may_use_reserve)
{
    return total <= limit - (may_use_reserve ? 0 : limit / RESERVED_SHARE);
}

struct obstacle {
    enum resource resource;
    enum holder holder; /* HOLDER_COUNT if there is none */
};

static struct obstacle obstacle_in(const struct account *account, enum resource resource,
                                   uint64_t amount)
{
    bool is_small = resource == RESOURCE_BYTES && amount <= BUDGET_SMALL_BUFFER;
    if (!fits(account->usage.used[resource] + amount, own_limit(account, resource),
              is_small || resource != RESOURCE_BYTES))
        return (struct obstacle){resource, account->holder};
    if (!fits(account->budgets->usage.used[resource] + amount, node_limit(account, resource),
              is_small || is_light_in(account, resource)))
        return (struct obstacle){resource, HOLDER_NODE};
    return (struct obstacle){resource, HOLDER_COUNT};
}

/* How many fetches the account's, or the node's, bytes would pay the connections of. */
static uint64_t affordable_fetches(const struct account *account, enum holder holder)
{
    return account->budgets->limits[holder == HOLDER_NODE ? HOLDER_SITE : holder][RESOURCE_BYTES] /
           CONNECTION_BYTES;
}

static bool is_over_half(const struct usage *usage, enum resource resource, uint64_t limit)
{
    return usage->used[resource] * 2 > limit;
}

/* A fetch reads records and buffers its connection without asking. So none starts while bytes are
 * out, and while they are scarce, no more than those bytes would pay for. */
static struct obstacle obstacle_to(const struct account *account, enum resource resource,
                                   uint64_t amount, bool frees_bytes)
{
    const struct usage *own = &account->usage;
    const struct usage *node = &account->budgets->usage;
    struct obstacle obstacle = obstacle_in(account, resource, amount);
    if (obstacle.holder != HOLDER_COUNT || resource != RESOURCE_FETCHES)
        return obstacle;
    if (is_over_half(own, RESOURCE_BYTES, own_limit(account, RESOURCE_BYTES)) &&
        own->used[resource] >= affordable_fetches(account, account->holder))
        return (struct obstacle){RESOURCE_BYTES, account->holder};
    if (is_over_half(node, RESOURCE_BYTES, node_limit(account, RESOURCE_BYTES)) &&
        !fits(node->used[resource] + amount, affordable_fetches(account, HOLDER_NODE),
              is_light_in(account, resource)))
        return (struct obstacle){RESOURCE_BYTES, HOLDER_NODE};
    return frees_bytes ? obstacle : obstacle_in(account, RESOURCE_BYTES, BUDGET_SMALL_BUFFER);
}

/* A large burst grows by one fetch a millisecond, since only its first responses show whether bytes
 * will be scarce. A fetch that takes another's place is not held up. */
static bool keeps_pace(struct usage *usage, uint64_t affordable)
{
    uint64_t used = usage->used[RESOURCE_FETCHES];
    if (used * 2 < affordable)
        return true;
    int64_t now_ms = clock_steady_ms();
    int64_t since_ms = atomic_exchange(&usage->paced_ms, now_ms);
    uint64_t grown =
        MAX(usage->paced_fetches, affordable / 2) + (uint64_t)MAX(now_ms - since_ms, 0);
    usage->paced_fetches = MIN(grown, used + PACED_BURST);
    return used < grown;
}

/* A suspended download still costs a few kilobytes, so their number must not follow the demand. */
static bool may_start_fetch_now(struct account *account)
{
    uint64_t affordable = affordable_fetches(account, account->holder);
    if (account->usage.used[RESOURCE_SUSPENSIONS] >= affordable) {
        int64_t now_ms = clock_steady_ms();
        if (now_ms < account->next_fetch_ms)
            return false;
        account->next_fetch_ms = now_ms + STALLING_ADDRESS_PACE_MS;
    }
    return keeps_pace(&account->usage, affordable) &&
           keeps_pace(&account->budgets->usage, affordable_fetches(account, HOLDER_NODE));
}

static void note_shortage(struct usage *usage)
{
    atomic_store_explicit(&usage->short_until_ms, clock_steady_ms() + SHORTAGE_MS,
                          memory_order_relaxed);
}

/* Workers that ask at the same moment may each take the last of a budget. */
static bool take(struct account *account, enum resource resource, uint64_t amount, bool frees_bytes)
{
    enum holder refuser = obstacle_to(account, resource, amount, frees_bytes).holder;
    if (refuser == HOLDER_COUNT) {
        if (resource == RESOURCE_FETCHES && !may_start_fetch_now(account))
            return false;
        account_charge(account, resource, amount);
        return true;
    }
    if (resource != RESOURCE_TUNNELS) /* no tunnel is given up for another */
        note_shortage(refuser == HOLDER_NODE ? &account->budgets->usage : &account->usage);
    return false;
}

bool account_take(struct account *account, enum resource resource, uint64_t amount)
{
    return take(account, resource, amount, false);
}

bool account_take_fetch_for_upload(struct account *account)
{
    return take(account, RESOURCE_FETCHES, 1, true);
}

bool account_is_crowded(const struct account *account, enum resource resource)
{
    return is_over_half(&account->usage, resource, own_limit(account, resource)) ||
           is_over_half(&account->budgets->usage, resource, node_limit(account, resource));
}

static enum fullness fullness_of(uint64_t used, uint64_t limit)
{
    return used * 4 > limit * 3   ? FULLNESS_TIGHT
           : used * 8 > limit * 5 ? FULLNESS_HIGH
           : used * 2 > limit     ? FULLNESS_CROWDED
                                  : FULLNESS_ROOMY;
}

static enum fullness own_fullness(const struct account *account)
{
    return fullness_of(account->usage.used[RESOURCE_BYTES], own_limit(account, RESOURCE_BYTES));
}

enum fullness account_fullness(const struct account *account)
{
    enum fullness own = own_fullness(account);
    enum fullness node = fullness_of(account->budgets->usage.used[RESOURCE_BYTES],
                                     node_limit(account, RESOURCE_BYTES));
    return MAX(own, node);
}

void account_note_shortage(struct account *account)
{
    note_shortage(own_fullness(account) == account_fullness(account) ? &account->usage
                                                                     : &account->budgets->usage);
}

bool account_is_short(const struct account *account, int64_t now_ms)
{
    return account->usage.short_until_ms > now_ms ||
           account->budgets->usage.short_until_ms > now_ms;
}

const char *account_obstacle(const struct account *account, enum resource resource)
{
    static const char *const options[RESOURCE_COUNT][2] = {
        [RESOURCE_FETCHES] = {"max_fetches", "max_fetches_per_client"},
        [RESOURCE_TUNNELS] = {"max_tunnels", "max_tunnels_per_client"},
        [RESOURCE_BYTES] = {"transfer_memory", "transfer_memory_per_client"},
    };
    struct obstacle obstacle = obstacle_to(account, resource, 1, false);
    bool is_own = obstacle.holder != HOLDER_NODE &&
                  own_limit(account, obstacle.resource) <
                      account->budgets->limits[HOLDER_SITE][obstacle.resource];
    return options[obstacle.resource][is_own];
}
