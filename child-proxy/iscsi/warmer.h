/* Warms the sessions to one parent after each login, one after another so as not to flood the
 * link. Everything here runs on the arbitral thread. */
#pragma once

#include "child-proxy/iscsi/session.h"
#include "child-proxy/iscsi/warming.h"

struct warmer_events {
    /* How much the next session should be able to carry in one round trip. */
    size_t (*choose_burst)(void *context, int64_t round_trip_us);
    void (*on_warm)(void *context, struct session *session, const struct warming *warming);
};

/* `on_warm` runs once for each warmer_add, unless the session goes down first. */
struct warmer *warmer_new(const struct warmer_events *events, void *context);
void warmer_stop(struct warmer *warmer); /* before the sessions are freed */
void warmer_free(struct warmer *warmer); /* after they are */

void warmer_add(struct warmer *warmer, struct session *session);    /* it has logged in */
bool warmer_remove(struct warmer *warmer, struct session *session); /* whether it was still cold */
