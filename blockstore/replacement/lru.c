/* LRU: the item that has gone longest without a use leaves first. */
#include "blockstore/replacement/queue.h"

#include <assert.h>
#include <stdlib.h>

struct lru {
    struct policy policy;
    struct item_queue queue;
};

static struct item_queue *queue_of(struct policy *policy)
{
    return &CONTAINER_OF(policy, struct lru, policy)->queue;
}

static void insert(struct policy *policy, uint32_t item)
{
    paged_reach(&policy->items->nodes, item);
    item_queue_push(policy, queue_of(policy), item);
}

static bool take_out(struct policy *policy, uint32_t item)
{
    item_queue_remove(policy, queue_of(policy), item);
    return false;
}

static void hit(struct policy *policy, uint32_t item)
{
    take_out(policy, item);
    insert(policy, item);
}

static uint32_t evict(struct policy *policy)
{
    uint32_t item = queue_of(policy)->oldest;
    assert(item);
    take_out(policy, item);
    return item;
}

static size_t memory(UNUSED const struct policy *policy)
{
    return sizeof(struct lru);
}

static void free_policy(struct policy *policy)
{
    free(CONTAINER_OF(policy, struct lru, policy));
}

struct policy *lru_new(struct policy_items *items, uint64_t capacity)
{
    static const struct policy_ops ops = {insert, hit, take_out, evict, memory, free_policy, NULL};
    struct lru *lru = must_zalloc(sizeof *lru);
    lru->policy = (struct policy){.ops = &ops, .items = items, .capacity = capacity};
    return &lru->policy;
}
