/* Remembers, in four bytes each, the ids most recently evicted. It is approximate: it may forget
 * one early, and rarely claims one that it never saw. A zeroed one is empty. */
#pragma once

#include "base/util.h"

struct ghosts {
    struct ghost {
        uint16_t fingerprint; /* 0 when free */
        uint16_t tick;
    } * slots;
    size_t slot_count;
    double clock; /* in ticks: it advances with the bytes added */
};

/* `share` is the item's size as a fraction of all the bytes to remember. `live_count` is how many
 * items the cache holds, which sets how much memory may be used. */
void ghosts_add(struct ghosts *ghosts, uint64_t id, double share, size_t live_count);
/* Forgets the id, and says whether it was there. */
bool ghosts_take(struct ghosts *ghosts, uint64_t id);
void ghosts_free(struct ghosts *ghosts);
