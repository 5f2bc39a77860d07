/* Reads a parent's records, and with each the companions that the planner picks. What is read ahead
 * waits here, outside the node's tiers, until it is asked for. Any thread may read. */
#pragma once

#include "blockstore/reader/replica.h"
#include "child-proxy/parents/parent_clock.h"
#include "proxy/daemon/daemon.h"

/* All are borrowed. Make and free it on `loop`, or while that is not running. */
struct ahead_reader *ahead_reader_new(struct node *node, struct loop *loop, struct replica *replica,
                                      const struct parent_clock *clock);
void ahead_reader_free(struct ahead_reader *reader); /* once it is idle */

bool ahead_reader_read(struct ahead_reader *reader, struct record_read *read); /* as replica_read */
/* Reads ahead end on the loop of the read that started them, which must run until this is true. */
bool ahead_reader_is_idle(struct ahead_reader *reader);
