/* The siblings as a source of peers, and this node's answers to them. Call these on the main
 * thread.
 */
#pragma once

#include "proxy/daemon/daemon.h"

/* Before the engine starts. Adds a source if there are siblings. NULL only with an error. */
struct siblings *siblings_start(struct node *node, struct error *error);
/* Adds the member "siblings". */
void siblings_status(struct siblings *siblings, json_t *status);
/* After the engine has stopped, and before it is freed. */
void siblings_stop(struct siblings *siblings);
