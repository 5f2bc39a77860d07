/* A parent's LUN as a read-only device, reached through a pool of persistent libiscsi sessions. */
#pragma once

#include "base/config/config.h"
#include "base/secret.h"
#include "blockstore/io/arbiter.h"
#include "child-proxy/iscsi/lun.h"

/* What it points to must outlive the device, except the secret. */
struct initiator_options {
    struct arbiter *arbiter;
    const struct config *config;
    const struct parent_config *parent;
    const struct secret *secret;
    /* On the arbitral thread, when a session comes up and no other is. It may run before
     * initiator_open has returned. */
    void (*on_reachable)(void *context, const struct address *address);
    void *context;
    struct wan_rate *wan_rate; /* or NULL */
};

/* Returns an attached device, which arbiter_close frees. It logs in in the background, and fails
 * reads at once while it has no session. */
struct device *initiator_open(const struct initiator_options *options);
