/* The child's end of the control channel to one parent. It keeps the channel up, feeds the replica
 * and the clock from it, and reports block reads. While the channel is down it has the replica poll
 * the LUN. It belongs to the replica's loop. */
#pragma once

#include "base/secret.h"
#include "blockstore/reader/replica.h"
#include "child-proxy/parents/parent_clock.h"
#include "child-proxy/parents/parent_health.h"
#include "child-proxy/parents/purge_follower.h"
#include "proxy/core/use.h"

/* All borrowed for the client's life. */
struct control_client_parts {
    struct loop *loop;
    const struct config *config;
    const struct parent_config *parent;
    const struct secret *secret;
    struct device *device; /* the parent's LUN */
    struct replica *replica;
    struct purge_follower *follower;
    struct parent_clock *clock;
    struct parent_health *health;
};

struct control_client *control_client_new(const struct control_client_parts *parts);
void control_client_free(struct control_client *client);

/* Passes uses on to the parent, with tokens for clients that it cannot trace to an address. */
struct use_observer *control_client_use_observer(struct control_client *client);

bool control_client_is_open(const struct control_client *client);
/* Why the channel is closed, or "". */
const char *control_client_failure(const struct control_client *client);

/* From any thread. Hits beyond what one report holds are dropped. */
void control_client_note_hit(struct control_client *client, uint64_t id);
void control_client_note_layout(struct control_client *client, uint64_t id, struct span note);
