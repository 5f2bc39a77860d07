#include "blockstore/replacement/shares.h"

#include "blockstore/id_mix.h"

#include <string.h>

#define SAMPLE_SLOTS 8192
#define HALF_LIFE_REQUESTS 1000000

struct learner {
    struct demand demand;
    uint32_t requests;
    struct sample {
        struct item_facts facts;
        uint8_t sightings; /* up to 2 */
    } samples[SAMPLE_SLOTS];
};

void demand_add_request(struct demand *demand, const struct item_facts *facts)
{
    demand->of[FACTOR_REQUESTS][facts->partition] += !facts->is_piece;
    demand->of[FACTOR_BYTES_SENT][facts->partition] += (double)facts->size;
}

void demand_add_repeated(struct demand *demand, const struct item_facts *facts, double weight)
{
    demand->of[FACTOR_REPEATED_OBJECTS][facts->partition] += facts->is_piece ? 0 : weight;
    demand->of[FACTOR_REPEATED_BYTES][facts->partition] += weight * (double)facts->size;
}

void demand_shares(const struct demand *demand, double shares[PARTITION_COUNT])
{
    double sums[PARTITION_COUNT] = {0};
    unsigned factors = 0;
    for (size_t factor = 0; factor < FACTOR_COUNT; factor++) {
        double total = 0;
        for (size_t i = 0; i < PARTITION_COUNT; i++)
            total += MAX(demand->of[factor][i], 0);
        if (total == 0)
            continue;
        factors++;
        for (size_t i = 0; i < PARTITION_COUNT; i++)
            sums[i] += MAX(demand->of[factor][i], 0) / total;
    }
    for (size_t i = 0; i < PARTITION_COUNT; i++)
        shares[i] = factors ? sums[i] / factors : 1.0 / PARTITION_COUNT;
}

struct learner *learner_new(void)
{
    return must_zalloc(sizeof(struct learner));
}

static void age(struct learner *learner)
{
    for (size_t factor = 0; factor < FACTOR_COUNT; factor++)
        for (size_t i = 0; i < PARTITION_COUNT; i++)
            learner->demand.of[factor][i] /= 2;
    memset(learner->samples, 0, sizeof learner->samples);
    learner->requests = 0;
}

/* A slot goes to the lowest hash that reaches it. So its holder has been there since its first
 * request, and was chosen without regard to its popularity. */
void learner_observe(struct learner *learner, const struct item_facts *facts)
{
    if (++learner->requests == HALF_LIFE_REQUESTS)
        age(learner);
    demand_add_request(&learner->demand, facts);
    struct sample *sample = &learner->samples[id_mix(facts->id) % SAMPLE_SLOTS];
    if (sample->sightings == 0 || id_mix(facts->id) < id_mix(sample->facts.id)) {
        if (sample->sightings == 2)
            demand_add_repeated(&learner->demand, &sample->facts, -1);
        *sample = (struct sample){*facts, 1};
    } else if (sample->facts.id == facts->id && sample->sightings == 1) {
        sample->sightings = 2;
        demand_add_repeated(&learner->demand, &sample->facts, 1);
    }
}

const struct demand *learner_demand(const struct learner *learner)
{
    return &learner->demand;
}

size_t learner_memory(void)
{
    return sizeof(struct learner);
}
