/* The siblings as a source of peers, and this node's answers to them. The endpoint lasts, and each
 * generation of settings has a set of siblings. Call these on the main thread. */
#pragma once

#include "child-proxy/parents/parents.h"

bool siblings_check_options(const struct config *config, struct error *error);
struct address siblings_icp_address(const struct config *config); /* none if ICP is not used */

struct siblings *siblings_start(struct node *node);
void siblings_stop(struct siblings *siblings); /* after the last set is freed */

/* With `cooperation = icp`, adds a source if there are siblings; otherwise they are only answered
 * and probed. A sibling that stays keeps its measured health. NULL only with an error. */
struct sibling_set *siblings_prepare(struct siblings *siblings, struct settings *settings,
                                     struct error *error);
/* Before the set is in force: the wait for siblings stays well under a trip to these. */
void siblings_weigh_against(struct sibling_set *set, struct parent_set *parents);
void siblings_adopt(struct sibling_set *set);
void siblings_discard(struct sibling_set *set);

/* These four may be called on any thread. Indexes follow the configuration's order. */
size_t siblings_count(const struct sibling_set *set);
struct peer *siblings_peer(const struct sibling_set *set, size_t index);
/* Whether it has an address, answers ICP, and has not just failed a fetch. */
bool siblings_is_usable(const struct sibling_set *set, size_t index);
/* Whether one of these peers gave a response, or failed to. */
void siblings_report(struct source *source, struct peer *peer, bool responded);

/* Adds the member "siblings". */
void siblings_status(const struct sibling_set *set, json_t *status);
