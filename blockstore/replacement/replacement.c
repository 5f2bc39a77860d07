#include "blockstore/replacement/replacement.h"

#include <assert.h>
#include <stdlib.h>

static struct policy *(*const constructors[POLICY_KINDS])(struct policy_items *, uint64_t) = {
    [POLICY_S3FIFO] = s3fifo_new,
    [POLICY_LRU] = lru_new,
    [POLICY_LFU] = lfu_new,
    [POLICY_SIZE] = largest_first_new,
};

static void apportion(struct replacement *replacement)
{
    double *shares = replacement->settings.shares;
    if (replacement->learner)
        demand_shares(learner_demand(replacement->learner), shares);
    for (size_t i = 0; i < replacement->partition_count; i++)
        replacement->partitions[i]->capacity =
            (uint64_t)(shares[i] * (double)replacement->capacity);
}

void replacement_open(struct replacement *replacement, const struct replacement_settings *settings,
                      uint64_t capacity, item_describer *describe, void *context)
{
    *replacement = (struct replacement){
        .settings = *settings,
        .items = {{.item_size = sizeof(struct policy_node)}, describe, context},
        .partition_count = settings->partitioned ? PARTITION_COUNT : 1,
        .learner = settings->partitioned && settings->learns ? learner_new() : NULL,
        .capacity = capacity,
    };
    if (!settings->partitioned) {
        replacement->settings.policies[0] = settings->policy;
        replacement->settings.shares[0] = 1;
    }
    for (size_t i = 0; i < replacement->partition_count; i++)
        replacement->partitions[i] =
            constructors[replacement->settings.policies[i]](&replacement->items, 0);
    apportion(replacement);
}

void replacement_close(struct replacement *replacement)
{
    for (size_t i = 0; i < replacement->partition_count; i++)
        replacement->partitions[i]->ops->free(replacement->partitions[i]);
    paged_free(&replacement->items.nodes);
    free(replacement->learner);
}

uint64_t replacement_bytes(const struct replacement *replacement)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < replacement->partition_count; i++)
        bytes += replacement->partitions[i]->bytes;
    return bytes;
}

uint32_t replacement_count(const struct replacement *replacement)
{
    uint32_t count = 0;
    for (size_t i = 0; i < replacement->partition_count; i++)
        count += replacement->partitions[i]->count;
    return count;
}

size_t replacement_memory(const struct replacement *replacement)
{
    size_t size =
        paged_memory(&replacement->items.nodes) + (replacement->learner ? learner_memory() : 0);
    for (size_t i = 0; i < replacement->partition_count; i++)
        size += replacement->partitions[i]->ops->memory(replacement->partitions[i]);
    return size;
}

static struct item_facts facts_of(const struct replacement *replacement, uint32_t item)
{
    return replacement->items.describe(replacement->items.context, item);
}

static struct policy *home_of(const struct replacement *replacement, struct item_facts facts)
{
    return replacement->partitions[replacement->settings.partitioned ? facts.partition : 0];
}

static void observe(struct replacement *replacement, const struct item_facts *facts)
{
    if (replacement->learner)
        learner_observe(replacement->learner, facts);
}

bool replacement_offer(struct replacement *replacement, const struct item_facts *newcomer)
{
    observe(replacement, newcomer);
    apportion(replacement);
    const struct policy *home = home_of(replacement, *newcomer);
    uint64_t room = home->capacity;
    for (size_t i = 0; replacement->settings.lends && i < replacement->partition_count; i++) {
        const struct policy *other = replacement->partitions[i];
        if (other != home)
            room += other->capacity - MIN(other->bytes, other->capacity);
    }
    return newcomer->size <= MIN(room, replacement->capacity);
}

/* Evicts from the partition that is furthest over its share of `total`, once `home` has grown. */
static uint32_t evict_excess(struct replacement *replacement, uint64_t total,
                             const struct policy *home, uint64_t growth)
{
    struct policy *worst = NULL;
    double worst_excess = 0;
    for (size_t i = 0; i < replacement->partition_count; i++) {
        struct policy *policy = replacement->partitions[i];
        double excess = (double)(policy->bytes + (policy == home ? growth : 0)) -
                        replacement->settings.shares[i] * (double)total;
        if (policy->count > 0 && (!worst || excess > worst_excess)) {
            worst = policy;
            worst_excess = excess;
        }
    }
    assert(worst);
    return worst->ops->evict(worst);
}

uint32_t replacement_displace(struct replacement *replacement, const struct item_facts *newcomer)
{
    struct policy *home = home_of(replacement, *newcomer);
    if (!replacement->settings.lends && home->bytes + newcomer->size > home->capacity)
        return home->ops->evict(home);
    if (replacement_bytes(replacement) + newcomer->size <= replacement->capacity)
        return 0;
    return evict_excess(replacement, replacement->capacity, home, newcomer->size);
}

uint32_t replacement_evict(struct replacement *replacement)
{
    return evict_excess(replacement, replacement_bytes(replacement), NULL, 0);
}

void replacement_insert(struct replacement *replacement, uint32_t item, uint16_t pieces)
{
    struct policy *home = home_of(replacement, facts_of(replacement, item));
    home->ops->insert(home, item);
    if (pieces > 0 && home->ops->set_pieces)
        home->ops->set_pieces(home, item, pieces);
}

void replacement_hit(struct replacement *replacement, uint32_t item)
{
    struct item_facts facts = facts_of(replacement, item);
    observe(replacement, &facts);
    struct policy *home = home_of(replacement, facts);
    home->ops->hit(home, item);
}

bool replacement_remove(struct replacement *replacement, uint32_t item)
{
    struct policy *home = home_of(replacement, facts_of(replacement, item));
    return home->ops->remove(home, item);
}
