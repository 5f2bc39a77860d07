/* A child's parents, as sources for the engine: first each one's store, then their proxies. */
#pragma once

#include "proxy/daemon/daemon.h"

struct parents *parents_start(struct node *node, struct error *error);
/* Adds "parents". Returns whether every parent's store can be read. */
bool parents_status(struct parents *parents, json_t *status);
void parents_stop(struct parents *parents); /* after the engine has stopped */
