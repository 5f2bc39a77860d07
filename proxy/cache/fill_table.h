/* The fills that may end up in the cache, by URL, so that requests can collapse on to them and an
 * invalidation can reach them. */
#pragma once

#include "proxy/cache/fill.h"

struct fill_table *fill_table_new(void);
void fill_table_free(struct fill_table *table);

/* Attaches the reader to the joinable fill with this id, if there is one. */
bool fill_table_join(struct fill_table *table, uint64_t id, struct fill_reader *reader,
                     struct wakeup *wakeup);
/* Lists a fill. False, with nothing done, if it is joinable and another with its id is too. */
bool fill_table_add(struct fill_table *table, struct fill *fill, uint64_t id, bool joinable);
void fill_table_remove(struct fill *fill); /* by its writer; accepts one that is not listed */

/* Attaches the reader to a fill that has, or will soon have, the object's bytes at `offset`. With
 * `flowing_only`, not to one that still awaits its response. */
bool fill_table_join_slices(struct fill_table *table, const struct object *object, uint64_t offset,
                            bool flowing_only, struct fill_reader *reader, struct wakeup *wakeup);
void fill_table_cancel(struct fill_table *table, uint64_t url_id);
