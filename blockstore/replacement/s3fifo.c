/* S3-FIFO. A newcomer waits in a small queue, and moves to the main one if it is hit there or
 * comes back soon after leaving. The main queue gives an item another round for each recent hit. */
#include "blockstore/replacement/ghost.h"
#include "blockstore/replacement/queue.h"

#include <assert.h>
#include <stdlib.h>

#define SMALL_SHARE 0.1
#define GHOST_SHARE 0.9
#define MAX_USES 3

enum queue_name {
    SMALL,
    MAIN,
};

struct s3fifo {
    struct policy policy;
    struct item_queue queues[2];
    struct ghosts ghosts;
};

static struct s3fifo *self(const struct policy *policy)
{
    return CONTAINER_OF(policy, struct s3fifo, policy);
}

static void enqueue(struct policy *policy, uint32_t item, enum queue_name name, uint8_t uses)
{
    *policy_node(policy, item) = (struct policy_node){.queue = name, .uses = uses};
    item_queue_push(policy, &self(policy)->queues[name], item);
}

static bool dequeue(struct policy *policy, uint32_t item)
{
    const struct policy_node *node = policy_node(policy, item);
    item_queue_remove(policy, &self(policy)->queues[node->queue], item);
    return node->queue == MAIN || node->uses > 0;
}

static void insert(struct policy *policy, uint32_t item)
{
    paged_reach(&policy->items->nodes, item);
    bool came_back = ghosts_take(&self(policy)->ghosts, policy_describe(policy, item).id);
    enqueue(policy, item, came_back ? MAIN : SMALL, 0);
}

static void hit(struct policy *policy, uint32_t item)
{
    struct policy_node *node = policy_node(policy, item);
    if (node->uses < MAX_USES)
        node->uses++;
}

/* The small queue's share is of what is held, since an owner may evict below the capacity. */
static enum queue_name queue_to_shorten(const struct policy *policy)
{
    const struct item_queue *queues = self(policy)->queues;
    double held = (double)MIN(policy->bytes, policy->capacity);
    return !queues[MAIN].oldest || (double)queues[SMALL].bytes > SMALL_SHARE * held ? SMALL : MAIN;
}

static uint32_t evict(struct policy *policy)
{
    assert(policy->count > 0);
    for (;;) {
        enum queue_name name = queue_to_shorten(policy);
        uint32_t item = self(policy)->queues[name].oldest;
        uint8_t uses = policy_node(policy, item)->uses;
        dequeue(policy, item);
        if (uses > 0) {
            enqueue(policy, item, MAIN, name == MAIN ? uses - 1 : 0);
            continue;
        }
        if (name == SMALL) {
            struct item_facts facts = policy_describe(policy, item);
            double share = (double)facts.size / (GHOST_SHARE * (double)MAX(policy->capacity, 1));
            ghosts_add(&self(policy)->ghosts, facts.id, share, policy->count);
        }
        return item;
    }
}

static size_t memory(const struct policy *policy)
{
    return self(policy)->ghosts.slot_count * sizeof(struct ghost);
}

static void free_policy(struct policy *policy)
{
    ghosts_free(&self(policy)->ghosts);
    free(self(policy));
}

struct policy *s3fifo_new(struct policy_items *items, uint64_t capacity)
{
    static const struct policy_ops ops = {insert, hit, dequeue, evict, memory, free_policy, NULL};
    struct s3fifo *s3fifo = must_zalloc(sizeof *s3fifo);
    s3fifo->policy = (struct policy){.ops = &ops, .items = items, .capacity = capacity};
    return &s3fifo->policy;
}
