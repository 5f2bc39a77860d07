/* Finds the URLs that make up a large share of recent requests, in fixed memory. A zeroed one is
 * empty. The caller locks. */
#pragma once

#include <stdint.h>

#define HOT_HALF_LIFE_MS 60000
/* Fewer requests than this say nothing about a share, and overload nobody. */
#define HOT_MIN_COUNT 16
#define HOT_SETS 2048
#define HOT_WAYS 4

struct hot_urls {
    int64_t period; /* of the latest halving */
    uint64_t total;
    struct hot_slot {
        uint64_t id;
        uint64_t count;
    } sets[HOT_SETS][HOT_WAYS];
};

void hot_urls_note(struct hot_urls *hot, uint64_t id, int64_t now_ms);
/* From 0 to 1. Rare URLs are forgotten, so it errs only on the low side. */
double hot_urls_share(struct hot_urls *hot, uint64_t id, int64_t now_ms);
