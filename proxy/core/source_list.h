/* The sources of one generation of settings. It never changes once it is in force. */
#pragma once

#include "proxy/core/source.h"

struct source_list {
    struct source **items; /* in the order in which they are tried */
    size_t count;
    /* Workers and slice loads. The whole generation lasts until there is none. */
    atomic_uint holders;
};

/* TIER_MEMORY if there is no source. */
static inline enum tier last_source_tier(const struct source_list *sources)
{
    return sources->count ? sources->items[sources->count - 1]->tier : TIER_MEMORY;
}
