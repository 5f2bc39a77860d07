/* A list of items through their policy nodes, oldest first. A zeroed one is empty. */
#pragma once

#include "blockstore/replacement/policy.h"

struct item_queue {
    uint32_t oldest, newest;
    uint64_t bytes;
};

/* These keep the policy's totals too. */
void item_queue_push(struct policy *policy, struct item_queue *queue, uint32_t item);
void item_queue_remove(struct policy *policy, struct item_queue *queue, uint32_t item);
