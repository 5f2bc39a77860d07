/* One iSCSI session that keeps itself logged in. Everything here runs on the arbitral thread. */
#pragma once

#include "base/resolver.h"
#include "base/secret.h"
#include "blockstore/device.h"

/* What the sessions to one parent share. It outlives them. */
struct session_group {
    struct loop *loop;
    struct resolver *resolver;
    const struct parent_config *parent;
    char initiator_name[64];
    char password[CHAP_PASSWORD_SIZE];
    void (*on_up)(struct session_group *group, const struct address *address);
    /* Also after each attempt that failed, with `was_up` false. */
    void (*on_down)(struct session_group *group, bool was_up, const char *cause);
};

struct session_load {
    unsigned reads;
    size_t bytes;
};

/* `number` tells it from the group's other sessions. */
struct session *session_new(struct session_group *group, unsigned number);
void session_free(struct session *session); /* fails its reads, with no `on_down` */

bool session_is_up(const struct session *session);
struct session_load session_load(const struct session *session);
/* While it is up. Ends in transfer_done, perhaps from inside. */
void session_read(struct session *session, struct transfer *transfer);
