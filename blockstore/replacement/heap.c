/* LFU and SIZE: a binary heap with the next victim on top. Ties go to the least recently used. */
#include "blockstore/replacement/policy.h"

#include <assert.h>
#include <stdlib.h>

struct heap {
    struct policy policy;
    bool by_size;
    struct paged order; /* of items */
    uint32_t clock;     /* it wraps, which can only misjudge a tie */
};

static struct heap *self(const struct policy *policy)
{
    return CONTAINER_OF(policy, struct heap, policy);
}

static uint32_t *item_at(const struct policy *policy, size_t position)
{
    return paged_at(&self(policy)->order, position);
}

static bool leaves_before(const struct policy *policy, uint32_t item, uint32_t other)
{
    const struct policy_node *a = policy_node(policy, item), *b = policy_node(policy, other);
    if (a->tally != b->tally)
        return self(policy)->by_size ? a->tally > b->tally : a->tally < b->tally;
    if (self(policy)->by_size) {
        uint64_t size = policy_describe(policy, item).size;
        uint64_t other_size = policy_describe(policy, other).size;
        if (size != other_size)
            return size > other_size;
    }
    return (int32_t)(a->last_use - b->last_use) < 0;
}

static void place(struct policy *policy, uint32_t item, size_t position)
{
    *item_at(policy, position) = item;
    policy_node(policy, item)->position = position;
}

/* Puts the item where it belongs, starting from a vacant position. */
static void settle(struct policy *policy, uint32_t item, size_t vacant)
{
    while (vacant > 0 && leaves_before(policy, item, *item_at(policy, (vacant - 1) / 2))) {
        place(policy, *item_at(policy, (vacant - 1) / 2), vacant);
        vacant = (vacant - 1) / 2;
    }
    for (size_t child; (child = 2 * vacant + 1) < policy->count; vacant = child) {
        if (child + 1 < policy->count &&
            leaves_before(policy, *item_at(policy, child + 1), *item_at(policy, child)))
            child++;
        if (!leaves_before(policy, *item_at(policy, child), item))
            break;
        place(policy, *item_at(policy, child), vacant);
    }
    place(policy, item, vacant);
}

static void insert(struct policy *policy, uint32_t item)
{
    paged_reach(&policy->items->nodes, item);
    paged_reach(&self(policy)->order, policy->count);
    *policy_node(policy, item) = (struct policy_node){.last_use = self(policy)->clock++};
    policy->bytes += policy_describe(policy, item).size;
    settle(policy, item, policy->count++);
}

static void hit(struct policy *policy, uint32_t item)
{
    struct policy_node *node = policy_node(policy, item);
    node->last_use = self(policy)->clock++;
    if (!self(policy)->by_size && node->tally < UINT16_MAX)
        node->tally++;
    settle(policy, item, node->position);
}

static void set_pieces(struct policy *policy, uint32_t item, uint16_t pieces)
{
    if (!self(policy)->by_size)
        return;
    policy_node(policy, item)->tally = pieces;
    settle(policy, item, policy_node(policy, item)->position);
}

static bool take_out(struct policy *policy, uint32_t item)
{
    const struct policy_node *node = policy_node(policy, item);
    policy->bytes -= policy_describe(policy, item).size;
    uint32_t last = *item_at(policy, --policy->count);
    if (last != item)
        settle(policy, last, node->position);
    paged_trim(&self(policy)->order, policy->count);
    return !self(policy)->by_size && node->tally > 0;
}

static uint32_t evict(struct policy *policy)
{
    assert(policy->count > 0);
    uint32_t item = *item_at(policy, 0);
    take_out(policy, item);
    return item;
}

static size_t memory(const struct policy *policy)
{
    return paged_memory(&self(policy)->order);
}

static void free_policy(struct policy *policy)
{
    paged_free(&self(policy)->order);
    free(self(policy));
}

static struct policy *heap_new(struct policy_items *items, uint64_t capacity, bool by_size)
{
    static const struct policy_ops ops = {insert, hit,         take_out,  evict,
                                          memory, free_policy, set_pieces};
    struct heap *heap = must_alloc(sizeof *heap);
    *heap = (struct heap){.policy = {.ops = &ops, .items = items, .capacity = capacity},
                          .by_size = by_size,
                          .order.item_size = sizeof(uint32_t)};
    return &heap->policy;
}

struct policy *lfu_new(struct policy_items *items, uint64_t capacity)
{
    return heap_new(items, capacity, false);
}

struct policy *largest_first_new(struct policy_items *items, uint64_t capacity)
{
    return heap_new(items, capacity, true);
}
