/* Replacement: which item leaves next. Pure, with no I/O, clock or lock. Items are small numbers,
 * never 0, that the owner gives out; the owner also decides when something must leave. */
#pragma once

#include "blockstore/paged.h"

/* A policy's whole state for one item: list links or a heap position, and a count. */
struct __attribute__((packed)) policy_node {
    uint32_t older, newer;
    uint8_t queue;
    uint8_t uses;
};

struct item_facts {
    uint64_t id; /* the same when the item comes back under another number */
    uint64_t size;
};

/* Several policies, such as one for each partition, may share this if no item is in two. */
struct policy_items {
    struct paged nodes; /* of struct policy_node */
    struct item_facts (*describe)(void *context, uint32_t item);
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
};

struct policy *s3fifo_new(struct policy_items *items, uint64_t capacity);
