/* One iSCSI session that keeps itself logged in. Everything here runs on the arbitral thread. */
#pragma once

#include "base/net/resolver.h"
#include "base/secret.h"
#include "blockstore/device.h"

#define MAX_SESSIONS 64 /* in one group */

struct session;

/* What the sessions to one parent share. It outlives them. */
struct session_group {
    struct loop *loop;
    struct resolver *resolver;
    const struct parent_config *parent;
    char initiator_name[64];
    char password[CHAP_PASSWORD_SIZE];
    char target_password[CHAP_PASSWORD_SIZE];
    void (*on_up)(struct session_group *group, struct session *session,
                  const struct address *address);
    /* Also after each attempt that failed, with `was_up` false. */
    void (*on_down)(struct session_group *group, struct session *session, bool was_up,
                    const char *cause);
    /* The end of a session_read. */
    void (*on_read)(struct session_group *group, struct transfer *transfer, bool whole);
};

struct session_load {
    unsigned reads;
    size_t bytes;
};

/* Reads that are made for their traffic alone. All go to the same buffer. */
struct filler {
    struct transfer piece;
    unsigned pending;
    void (*on_end)(struct filler *filler); /* when the last has been answered or has failed */
};

/* Sets the name and both passwords. The name is `kind` and a random number, since two initiators
 * with one name would end each other's sessions. */
void session_group_identify(struct session_group *group, const char *kind,
                            const struct secret *secret);

/* `number` tells it from the group's other sessions. */
struct session *session_new(struct session_group *group, unsigned number);
void session_free(struct session *session); /* fails its reads, with no `on_down` */

unsigned session_number(const struct session *session);
bool session_is_up(const struct session *session);
struct session_load session_load(const struct session *session);
int64_t session_heard_ms(const struct session *session); /* when it last received anything */
/* While it is up. Ends in `on_read`. Until then the caller may point the buffers elsewhere. */
void session_read(struct session *session, struct transfer *transfer);
/* While it is up. `on_end` may run from inside. */
void session_fill(struct session *session, struct filler *filler, unsigned pieces);
int64_t session_round_trip_us(const struct session *session); /* the least seen, while it is up */
