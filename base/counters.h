/* Counters and gauges. Each thread adds to its own copy, so counting takes no lock. */
#pragma once

#include "base/text.h"

enum counter {
#define COUNTER(id, name, labels, help) COUNTER_##id,
#define GAUGE COUNTER
#include "base/counters.def"
#undef GAUGE
#undef COUNTER
    COUNTER_COUNT
};

void count_add(enum counter counter, int64_t amount); /* a gauge may go down */
int64_t counter_value(enum counter counter); /* summed over all threads, past and present */

static inline void count(enum counter counter)
{
    count_add(counter, 1);
}
