#include "blockstore/replacement/queue.h"

void item_queue_push(struct policy *policy, struct item_queue *queue, uint32_t item)
{
    struct policy_node *node = policy_node(policy, item);
    node->older = queue->newest;
    node->newer = 0;
    if (queue->newest)
        policy_node(policy, queue->newest)->newer = item;
    else
        queue->oldest = item;
    queue->newest = item;
    uint64_t size = policy_describe(policy, item).size;
    queue->bytes += size;
    policy->bytes += size;
    policy->count++;
}

void item_queue_remove(struct policy *policy, struct item_queue *queue, uint32_t item)
{
    const struct policy_node *node = policy_node(policy, item);
    if (node->older)
        policy_node(policy, node->older)->newer = node->newer;
    else
        queue->oldest = node->newer;
    if (node->newer)
        policy_node(policy, node->newer)->older = node->older;
    else
        queue->newest = node->older;
    uint64_t size = policy_describe(policy, item).size;
    queue->bytes -= size;
    policy->bytes -= size;
    policy->count--;
}
