/* Counters and gauges. Each thread adds to its own copy, so counting takes no lock. */
#pragma once

#include "base/text.h"

#include <stdatomic.h>

enum counter {
#define COUNTER(id, name, labels, help) COUNTER_##id,
#define GAUGE COUNTER
#include "base/metrics/counters.def"
#undef GAUGE
#undef COUNTER
    COUNTER_COUNT
};

int64_t counter_value(enum counter counter); /* summed over all threads, past and present */

/* For count_add alone: this thread's copy, and the function that makes it. */
extern _Thread_local _Atomic int64_t *counters_of_thread;
_Atomic int64_t *counters_join(void);

/* A gauge may go down. */
static inline void count_add(enum counter counter, int64_t amount)
{
    _Atomic int64_t *value = (counters_of_thread ? counters_of_thread : counters_join()) + counter;
    /* With one writer, a load and a store do the work of a locked addition. */
    atomic_store_explicit(value, atomic_load_explicit(value, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

static inline void count(enum counter counter)
{
    count_add(counter, 1);
}
