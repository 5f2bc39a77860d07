/* What share of a cache each partition has earned: the mean of its shares of four factors. */
#pragma once

#include "blockstore/replacement/policy.h"

#define PARTITION_COUNT 4

enum factor {
    FACTOR_REQUESTS,
    FACTOR_BYTES_SENT,
    FACTOR_REPEATED_OBJECTS, /* those requested at least twice */
    FACTOR_REPEATED_BYTES,
    FACTOR_COUNT,
};

struct demand {
    double of[FACTOR_COUNT][PARTITION_COUNT];
};

void demand_add_request(struct demand *demand, const struct item_facts *facts);
/* A `weight` of 1 counts an object as repeated, and -1 takes that back. */
void demand_add_repeated(struct demand *demand, const struct item_facts *facts, double weight);
/* They add up to 1. A factor that no partition has yet is left out. */
void demand_shares(const struct demand *demand, double shares[PARTITION_COUNT]);

/* Follows demand in fixed memory, by watching a uniform sample of the objects. What it has seen
 * counts half as much after each million requests. Release it with free(). */
struct learner *learner_new(void);
void learner_observe(struct learner *learner, const struct item_facts *facts);
const struct demand *learner_demand(const struct learner *learner);
size_t learner_memory(void);
