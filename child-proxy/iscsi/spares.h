/* Further sessions, for as long as a link loses packets. Loss keeps each congestion window small,
 * so only more of them carry more, and warming would be in vain. All on the arbitral thread. */
#pragma once

#include "child-proxy/iscsi/session.h"

/* They take the places from `first` on in `sessions`, which has MAX_SESSIONS. They log in as the
 * group's own do, report only their reads to it, and stay for `kept_ms` after the last losses. */
struct spares *spares_new(struct session_group *group, struct session **sessions, unsigned first,
                          uint64_t wanted, int64_t kept_ms);
void spares_free(struct spares *spares);

/* A read was held up in its session while later ones arrived. */
void spares_note_holdup(struct spares *spares, int64_t now_ms);
