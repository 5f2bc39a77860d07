/* What a child keeps to read one parent's store: the sessions, the replica of its directory, its
 * clock and the control channel. The replica and the channel share a thread of the link's own. */
#pragma once

#include "base/secret.h"
#include "child-proxy/parents/parent_health.h"
#include "proxy/daemon/daemon.h"

/* Connects in the background. `parent` and `health` must outlive the link. */
struct link *link_open(struct node *node, const struct parent_config *parent,
                       const struct secret *secret, struct parent_health *health);
void link_close(struct link *link); /* after the last read of its source has ended */

/* The child's own purges no longer go to this parent. */
void link_withdraw(struct link *link);

/* Adds its source, and with read-ahead its observer of uses. */
void link_add_to(struct link *link, struct settings *settings);
bool link_is_idle(struct link *link); /* no read that it started by itself is under way */
/* Adds its members. Returns whether it has all its sessions, the directory and the clock. */
bool link_status(struct link *link, json_t *status);
