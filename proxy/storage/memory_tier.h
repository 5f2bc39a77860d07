/* Objects and slices in RAM, within a byte budget. A lookup locks one of many shards and nothing
 * else. Replacement is S3-FIFO, so a large download passes through without flushing what is hot. */
#pragma once

#include "proxy/storage/object.h"

struct memory_tier *memory_tier_new(uint64_t budget);
void memory_tier_free(struct memory_tier *tier);

/* Both give a new reference, and count as a use if `use` is set. `data` may be NULL. */
struct object *memory_get_object(struct memory_tier *tier, uint64_t id, bool use);
bool memory_get_slice(struct memory_tier *tier, const struct version *version, uint64_t index,
                      bool use, struct bytes *data);

/* False, with nothing changed, if it holds an object under that id that was confirmed later. */
bool memory_put_object(struct memory_tier *tier, struct object *object);
/* False if it is too large for the budget. */
bool memory_put_slice(struct memory_tier *tier, const struct version *version, uint64_t index,
                      struct bytes data);
void memory_remove(struct memory_tier *tier, uint64_t first_id, unsigned id_count);
void memory_remove_objects(struct memory_tier *tier); /* all of them; the slices stay */
