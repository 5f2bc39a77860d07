/* Reads the first slices that a request needs from a parent's store together with the object's
 * head, so that a large object costs one round trip and not two. */
#pragma once

#include "proxy/cache/slice_load.h"
#include "proxy/storage/layout.h"

struct fetch;

/* NULL if there is nothing to read, or the directory does not say what. */
struct early_slices *early_slices_start(const struct fetch *fetch, struct source *source,
                                        uint64_t head_id);
/* Hands the reads to the cache if they are of this object, which may be NULL. Accepts NULL. */
void early_slices_end(struct early_slices *early, struct object *object);
/* Tells the store of a head that it lists without its layout. */
void early_slices_report_head(struct source *source, uint64_t head_id, const struct object *object);
