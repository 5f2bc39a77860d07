/* A child's parents, as sources for the engine: first each one's store, then their proxies. Each
 * generation of settings has a set of them. Call these on the main thread. */
#pragma once

#include "proxy/daemon/daemon.h"

bool parents_check_options(const struct config *config, struct error *error);
bool parents_use_iscsi(const struct config *config);
/* To read a parent's store, or for TLS to its proxy. */
bool parents_need_secret(const struct config *config);

struct parents *parents_start(struct node *node);
void parents_stop(struct parents *parents); /* after the last set is freed */

/* A parent that stays keeps its sessions and its health. NULL only with an error. */
struct parent_set *parents_prepare(struct parents *parents, struct settings *settings,
                                   struct error *error);
void parents_adopt(struct parent_set *set);
/* Closes the links that no other set has. False, with nothing done, while one is still reading. */
bool parents_discard(struct parent_set *set);

/* Adds "parents". Returns whether every parent's store can be read. */
bool parents_status(const struct parent_set *set, json_t *status);
/* To the nearest that is alive, or 0 if none has been measured. From any thread. */
int64_t parents_round_trip_ms(const struct parent_set *set);
