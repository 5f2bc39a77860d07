/* lease-simulation: five consistency schemes on one seeded day of reads and changes.
 * docs/benchmarks/methods.md describes the workload. */
#include "scheme.h"

#include <assert.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define DURATION_S 86400
#define HOT_EVERY 10 /* by rank of popularity */
#define HOT_INTERVAL_MS 600e3
#define RARE_INTERVAL_MS 86400e3
#define MAX_RATE 1000

struct world {
    unsigned short chance[3];
    double popularity[OBJECTS]; /* cumulative */
    double next_change_ms[OBJECTS];
    uint64_t reads, changes;
    struct scheme schemes[SCHEME_COUNT];
    uint64_t state_sum[SCHEME_COUNT];
    unsigned state_peak[SCHEME_COUNT];
};

static double exponential(struct world *world)
{
    return -log(1 - erand48(world->chance));
}

/* Log-normal, with a sigma of 1. */
static double change_interval_ms(struct world *world, size_t object)
{
    double radius = sqrt(2 * exponential(world));
    double normal = radius * cos(2 * M_PI * erand48(world->chance));
    return (object % HOT_EVERY ? RARE_INTERVAL_MS : HOT_INTERVAL_MS) * exp(normal - 0.5);
}

/* Each object starts part of the way through an interval. */
static void add_objects(struct world *world)
{
    double popularity = 0;
    for (size_t object = 0; object < OBJECTS; object++) {
        popularity += 1 / (double)(object + 1);
        world->popularity[object] = popularity;
        double interval_ms = change_interval_ms(world, object);
        double age_ms = interval_ms * erand48(world->chance);
        world->next_change_ms[object] = interval_ms - age_ms;
        for (size_t kind = 0; kind < SCHEME_COUNT; kind++) {
            world->schemes[kind].kind = (enum scheme_kind)kind;
            scheme_add_object(&world->schemes[kind], object, -(int64_t)age_ms);
        }
    }
}

static void change_until(struct world *world, size_t object, double now_ms)
{
    for (double *due_ms = &world->next_change_ms[object]; *due_ms <= now_ms;) {
        for (size_t kind = 0; kind < SCHEME_COUNT; kind++)
            scheme_change(&world->schemes[kind], object, (int64_t)*due_ms);
        world->changes++;
        *due_ms += change_interval_ms(world, object);
    }
}

static void read_something(struct world *world, double now_ms)
{
    double drawn = erand48(world->chance) * world->popularity[OBJECTS - 1];
    size_t object = 0;
    while (object < OBJECTS - 1 && world->popularity[object] < drawn)
        object++;
    size_t cache = (size_t)(erand48(world->chance) * CACHES);
    change_until(world, object, now_ms);
    for (size_t kind = 0; kind < SCHEME_COUNT; kind++)
        scheme_read(&world->schemes[kind], object, cache, (int64_t)now_ms);
    world->reads++;
}

static void end_second(struct world *world, int64_t now_ms)
{
    for (size_t object = 0; object < OBJECTS; object++)
        change_until(world, object, (double)now_ms);
    for (size_t kind = 0; kind < SCHEME_COUNT; kind++) {
        scheme_pass_second(&world->schemes[kind]);
        unsigned state = scheme_state(&world->schemes[kind], now_ms);
        world->state_sum[kind] += state;
        world->state_peak[kind] = MAX(world->state_peak[kind], state);
    }
}

static void run(struct world *world, double rate)
{
    double read_ms = 0;
    for (int64_t second = 1; second <= DURATION_S; second++) {
        while (read_ms < (double)second * 1000) {
            read_something(world, read_ms);
            read_ms += exponential(world) * 1000 / (rate * CACHES);
        }
        end_second(world, second * 1000);
    }
}

static void print(const struct world *world)
{
    static const char *const names[] = {"TTL", "Polling", "Invalidation", "Age-based leases",
                                        "Spirula"};
    printf("%" PRIu64 " reads, %" PRIu64 " changes\n\n", world->reads, world->changes);
    puts("| Scheme | Stale answers | Fetches | Revalidations | Invalidations | Renewals | Messages "
         "| Of polling's | Mean state | Peak state |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
    for (size_t kind = 0; kind < SCHEME_COUNT; kind++) {
        const struct tally *tally = &world->schemes[kind].tally;
        assert(kind == SCHEME_TTL || tally->stale == 0);
        uint64_t exchanges =
            tally->fetches + tally->revalidations + tally->invalidations + tally->renewals;
        printf("| %s | %" PRIu64 " | %" PRIu64 " | %" PRIu64 " | %" PRIu64 " | %" PRIu64
               " | %" PRIu64 " | %.1f%% | %.0f | %u |\n",
               names[kind], tally->stale, tally->fetches, tally->revalidations,
               tally->invalidations, tally->renewals, 2 * exchanges,
               100 * (double)exchanges / (double)world->reads,
               (double)world->state_sum[kind] / DURATION_S, world->state_peak[kind]);
    }
}

static bool parse_positive(const char *text, double limit, double *number)
{
    char *end;
    *number = strtod(text, &end);
    return !*end && *number > 0 && *number <= limit;
}

int main(int argc, char **argv)
{
    double rate, seed = 1;
    if (argc < 2 || argc > 3 || !parse_positive(argv[1], MAX_RATE, &rate) ||
        (argc == 3 && !parse_positive(argv[2], UINT16_MAX, &seed))) {
        (void)fprintf(stderr,
                      "usage: lease-simulation RATE [SEED]\n"
                      "RATE is reads a second at each cache, up to %d. SEED is from 1 to %d.\n",
                      MAX_RATE, UINT16_MAX);
        return 2;
    }
    static struct world world;
    world.chance[0] = 0x330e; /* as srand48 has it */
    world.chance[1] = (unsigned short)seed;
    add_objects(&world);
    run(&world, rate);
    print(&world);
    return 0;
}
