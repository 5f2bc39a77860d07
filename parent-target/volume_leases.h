/* Who holds the parent's volume lease, and the purges that wait for them. It belongs to the loop of
 * the control channels. */
#pragma once

#include "proxy/cache/purge_job.h"
#include "proxy/control/channel.h"

/* Becomes a spreader of the cache's purger. */
struct volume_leases *volume_leases_new(struct loop *loop, struct cache *cache,
                                        int64_t volume_lease_ms);
/* After the loop has stopped, and every holder has left. */
void volume_leases_free(struct volume_leases *holders);

/* `channel` is borrowed until the holder leaves. It is remembered for longer than that. */
struct holder *holder_join(struct volume_leases *holders, struct channel *channel,
                           const char *address);
void holder_leave(struct holder *holder);

/* Renews the volume lease, and appends its terms for a pong. */
void holder_grant(struct holder *holder, struct text *terms);
/* Takes CONTROL_APPLIED and CONTROL_PURGE, and ignores the rest. */
void holder_on_message(struct holder *holder, const struct control_message *message);
