/* Replacement: which item leaves next. Pure, with no I/O, clock or lock. Items are small numbers,
 * never 0, that the owner gives out; the owner also decides when something must leave. */
#pragma once

#include "blockstore/paged.h"

/* A policy's whole state for one item: list links or a heap position, and a count. */
struct __attribute__((packed)) policy_node {
    union {
        struct __attribute__((packed)) {
            uint32_t older, newer;
            uint8_t queue;
            uint8_t uses;
        };
        struct __attribute__((packed)) {
            uint32_t position, last_use;
            uint16_t tally; /* LFU's hits, or SIZE's pieces */
        };
    };
};

struct item_facts {
    uint64_t id; /* the same when the item comes back under another number */
    uint64_t size;
    uint8_t partition;
    bool is_piece; /* of a larger object, so its use is no request of its own */
};

typedef struct item_facts item_describer(void *context, uint32_t item);

/* Several policies, such as one for each partition, may share this if no item is in two. */
struct policy_items {
    struct paged nodes; /* of struct policy_node */
    item_describer *describe;
    void *context;
};

struct policy {
    const struct policy_ops *ops;
    struct policy_items *items;
    uint64_t capacity; /* in bytes; the owner may change it */
    uint64_t bytes;
    uint32_t count;
};

/* `describe` must work for an item until the call that takes it out has returned. */
struct policy_ops {
    void (*insert)(struct policy *policy, uint32_t item);
    void (*hit)(struct policy *policy, uint32_t item);
    /* Returns whether the item had proved itself, so that a successor can inherit that. */
    bool (*remove)(struct policy *policy, uint32_t item);
    /* Takes out the next victim and returns it. The policy must not be empty. */
    uint32_t (*evict)(struct policy *policy);
    size_t (*memory)(const struct policy *policy); /* besides the nodes */
    void (*free)(struct policy *policy);
    /* Optional: the item is one of so many that an object was cut into. */
    void (*set_pieces)(struct policy *policy, uint32_t item, uint16_t pieces);
};

struct policy *s3fifo_new(struct policy_items *items, uint64_t capacity);
struct policy *lru_new(struct policy_items *items, uint64_t capacity);
struct policy *lfu_new(struct policy_items *items, uint64_t capacity);
struct policy *largest_first_new(struct policy_items *items, uint64_t capacity);

static inline struct policy_node *policy_node(const struct policy *policy, uint32_t item)
{
    return paged_at(&policy->items->nodes, item);
}

static inline struct item_facts policy_describe(const struct policy *policy, uint32_t item)
{
    return policy->items->describe(policy->items->context, item);
}
