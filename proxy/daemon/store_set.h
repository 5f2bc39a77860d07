/* Opens a node's stores, drops those that fail, and closes them. All on the main thread. */
#pragma once

#include "proxy/server/node.h"
#include "proxy/storage/disks.h"

/* Fills `node->stores`. A child goes on if at least one opens. NULL and an error otherwise. */
struct store_set *store_set_open(struct node *node, struct error *error);
/* From here on, a store that fails gives its share of `disks` to the others. */
void store_set_watch(struct store_set *set, struct disks *disks);
json_t *store_set_status(const struct store_set *set);
/* Once the main loop has stopped. It no longer touches `disks`. */
void store_set_close(struct store_set *set);
