/* Turns transfers into READ commands: in a fair order, in pieces, no more at once than the window
 * and wan_rate allow, and spread over the sessions. A piece that is late is asked for again on
 * another session. Everything here runs on the arbitral thread. */
#pragma once

#include "child-proxy/iscsi/lun.h"
#include "child-proxy/iscsi/session.h"
#include "child-proxy/iscsi/spares.h"
#include "child-proxy/iscsi/warming.h"
#include "proxy/budget/wan_rate.h"

/* It borrows `sessions`, of which there are MAX_SESSIONS, each NULL unless it is in use. It keeps
 * the LUN's measurements current. `wan_rate` may be NULL. */
struct dispatcher *dispatcher_new(struct loop *loop, struct lun *lun, struct session **sessions,
                                  struct spares *spares, struct wan_rate *wan_rate);
/* Once every session is gone. */
void dispatcher_free(struct dispatcher *dispatcher);

bool dispatcher_has_room(const struct dispatcher *dispatcher, enum io_class class);
/* Ends in transfer_done. */
void dispatcher_add(struct dispatcher *dispatcher, struct transfer *transfer);
void dispatcher_hasten(struct dispatcher *dispatcher, uint64_t offset);
/* For session_group's on_read. */
void dispatcher_on_read(struct dispatcher *dispatcher, struct transfer *read, bool whole);
void dispatcher_on_warm(struct dispatcher *dispatcher, struct session *session,
                        const struct warming *warming);
/* A session has gone. What waits fails if it was the last, or if the parent has fallen silent. */
void dispatcher_on_session_down(struct dispatcher *dispatcher);
/* Fails what has not been asked for yet. */
void dispatcher_fail_waiting(struct dispatcher *dispatcher);
