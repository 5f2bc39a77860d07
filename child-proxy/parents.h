/* A child's parents, as sources for the engine: first each one's store, then their proxies. */
#pragma once

#include "proxy/daemon/daemon.h"

struct parents *parents_start(struct node *node, struct error *error);
/* Adds "parents". Returns whether every parent's store can be read. */
bool parents_status(struct parents *parents, json_t *status);
/* To the nearest that is alive, or 0 if none has been measured. From any thread. */
int64_t parents_round_trip_ms(struct parents *parents);
void parents_stop(struct parents *parents); /* after the engine has stopped */
