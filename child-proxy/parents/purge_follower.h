/* Applies one parent's purges as they come with its journal, acknowledges them, and holds its
 * volume lease. It also takes this child's purges to that parent. It belongs to the replica's loop.
 */
#pragma once

#include "blockstore/reader/replica.h"
#include "proxy/cache/purge_job.h"
#include "proxy/control/channel.h"

/* `origin` names the parent in the purge log. Becomes a spreader of the cache's purger. */
struct purge_follower *purge_follower_new(struct loop *loop, struct cache *cache, uint64_t origin,
                                          const char *parent_name);
void purge_follower_set_replica(struct purge_follower *follower, struct replica *replica);
/* From any thread: this child's own purges no longer go to the parent. */
void purge_follower_withdraw(struct purge_follower *follower);
void purge_follower_free(struct purge_follower *follower); /* before the replica, with no channel */

/* The replica's note_observer. */
void purge_follower_on_note(void *context, enum note_kind kind, uint64_t id, struct span value);
/* The open channel, or NULL once it has ended. */
void purge_follower_set_channel(struct purge_follower *follower, struct channel *channel);
/* Takes pongs and CONTROL_PURGED, and ignores the rest. */
void purge_follower_on_message(struct purge_follower *follower,
                               const struct control_message *message);
/* Often enough to notice soon that the replica has finished loading. */
void purge_follower_settle(struct purge_follower *follower);

/* From any thread: until when no purge can have returned that this child has not applied. */
int64_t purge_follower_trusted_until_ms(const struct purge_follower *follower);
