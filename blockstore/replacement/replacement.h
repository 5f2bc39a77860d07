/* A cache's whole replacement: one policy, or one for each partition with its share of the space.
 * It is pure, and the owner locks. The store and `spirula replay` both run on it. */
#pragma once

#include "blockstore/replacement/settings.h"

/* The owner may read the fields. It must not move once opened. */
struct replacement {
    struct replacement_settings settings; /* with the shares in force */
    struct policy_items items;
    struct policy *partitions[PARTITION_COUNT]; /* a partition's capacity is its share */
    size_t partition_count;
    struct learner *learner; /* NULL with fixed shares */
    uint64_t capacity;
};

void replacement_open(struct replacement *replacement, const struct replacement_settings *settings,
                      uint64_t capacity, item_describer *describe, void *context);
void replacement_close(struct replacement *replacement);

uint64_t replacement_bytes(const struct replacement *replacement);
uint32_t replacement_count(const struct replacement *replacement);
size_t replacement_memory(const struct replacement *replacement);

/* Counts a miss, and says whether there can be room for the newcomer. */
bool replacement_offer(struct replacement *replacement, const struct item_facts *newcomer);
/* After an offer that succeeded: takes out and returns the next victim, or 0 once there is room. */
uint32_t replacement_displace(struct replacement *replacement, const struct item_facts *newcomer);
/* `pieces` is how many items the object was cut into, or 0 if it is whole or that is unknown. */
void replacement_insert(struct replacement *replacement, uint32_t item, uint16_t pieces);
void replacement_hit(struct replacement *replacement, uint32_t item);
/* Returns whether the item had proved itself. */
bool replacement_remove(struct replacement *replacement, uint32_t item);
/* For an owner that is short of something else than capacity. It must not be empty. */
uint32_t replacement_evict(struct replacement *replacement);
