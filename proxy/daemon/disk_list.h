/* The stores that have seen every removal, as a file in state_dir. It blocks, so it is for the main
 * thread. */
#pragma once

#include "blockstore/writer/store.h"

/* Empties each store that the disk list lacks, and then lists just these. With no disk list yet,
 * all are trusted. */
bool disk_list_admit(const char *state_dir, struct arbiter *arbiter, struct store **stores,
                     size_t store_count, struct error *error);
/* Lists these stores, but for any that can no longer write its removals down. */
bool disk_list_update(const char *state_dir, struct store **stores, size_t store_count,
                      struct error *error);
/* Waits until all that the store has accepted is durable, or its disk has failed. */
void await_store_sync(struct store *store, struct arbiter *arbiter);
