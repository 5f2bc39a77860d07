/* The send buffers of tgtd's sockets. Before 1.0.89, tgtd serves nobody while a PDU that it has
 * begun does not fit one. See docs/internals/isolation.md. Calls block. */
#pragma once

#include "base/address.h"
#include "base/error.h"

#include <sys/types.h>

/* Whether a new socket of this network namespace has room for any PDU that tgtd begins. */
bool send_buffers_suffice_by_default(void);
/* Whether they do, or this process may enlarge one that far. If not, `error` has the remedy. */
bool send_buffers_can_suffice(struct error *error);
/* Enlarges those of tgtd's sockets on the portal's port, as far as it may; later connections
 * inherit from the listeners. Returns whether they suffice. If not, `error` has the remedy. */
bool send_buffers_enlarge(pid_t tgtd, const struct address *portal, struct error *error);
/* For a tgtd that is stuck: if it is running, ends the connections that it could be retrying a
 * write to, and logs them. */
void send_buffers_cut_full(pid_t tgtd, const struct address *portal);
