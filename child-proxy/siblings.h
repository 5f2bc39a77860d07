/* The siblings as a source of peers, and this node's answers to them. Call these on the main
 * thread.
 */
#pragma once

#include "child-proxy/parents.h"

/* Before the engine starts. With `ask`, adds a source if there are siblings; without, it only
 * answers and probes them. NULL only with an error. */
struct siblings *siblings_start(struct node *node, bool ask, struct error *error);
/* Also before the engine starts: the wait for siblings stays well under a trip to these. */
void siblings_weigh_against(struct siblings *siblings, struct parents *parents);

/* These four may be called on any thread. Indexes follow the configuration's order. */
size_t siblings_count(struct siblings *siblings);
struct peer *siblings_peer(struct siblings *siblings, size_t index);
/* Whether it has an address, answers ICP, and has not just failed a fetch. */
bool siblings_is_usable(struct siblings *siblings, size_t index);
/* Whether one of these peers gave a response, or failed to. */
void siblings_report(struct siblings *siblings, struct peer *peer, bool responded);

/* Adds the member "siblings". */
void siblings_status(struct siblings *siblings, json_t *status);
/* After the engine has stopped, and before it is freed. */
void siblings_stop(struct siblings *siblings);
