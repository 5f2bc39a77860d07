/* The fills that may end up in the cache, by URL, so that requests can collapse on to them and an
 * invalidation can reach them. */
#pragma once

#include "proxy/cache/fill.h"

struct fill_table *fill_table_new(void);
void fill_table_free(struct fill_table *table);

/* A fill whose upstream has been silent since before `heard_since_ms` takes no new readers. */

/* Attaches the reader to a joinable fill with this id, if there is one. */
bool fill_table_join(struct fill_table *table, uint64_t id, int64_t heard_since_ms,
                     struct fill_reader *reader, struct wakeup *wakeup);
/* Lists a fill. False, with nothing done, if it is joinable and another can be joined instead. */
bool fill_table_add(struct fill_table *table, struct fill *fill, uint64_t id, bool joinable,
                    int64_t heard_since_ms);
void fill_table_remove(struct fill *fill); /* by its writer; accepts one that is not listed */

struct slices_wanted {
    const struct object *object;
    uint64_t offset;
    bool flowing_only; /* not from a fill that still awaits its response */
    bool for_sibling;  /* not from a routed fill, which may be reading from that sibling */
    int64_t heard_since_ms;
};

/* Attaches the reader to a fill that has, or will soon have, the object's bytes at that offset. */
bool fill_table_join_slices(struct fill_table *table, const struct slices_wanted *wanted,
                            struct fill_reader *reader, struct wakeup *wakeup);
void fill_table_cancel(struct fill_table *table, uint64_t url_id);
