#include "child-proxy/iscsi/spares.h"

#include "base/log.h"

#include <stdlib.h>

/* One lost packet can hold up several reads, which then end together. */
#define SAME_LOSS_MS 20
#define LOSSES_TO_OPEN 3
#define RELATED_LOSS_MS 10000

struct spares {
    struct session_group group;
    struct session_group *regular;
    struct session **sessions;
    unsigned first, end;
    unsigned losses; /* in a row, each soon after the last */
    int64_t loss_ms;
    int64_t kept_ms;
    struct event *closing; /* pending while they are open */
};

static void on_up(UNUSED struct session_group *group, UNUSED struct session *session,
                  UNUSED const struct address *address)
{
}

/* Whatever ends a spare session ends the regular ones too, and they report it. */
static void on_down(UNUSED struct session_group *group, UNUSED struct session *session,
                    UNUSED bool was_up, UNUSED const char *cause)
{
}

static void on_read(struct session_group *group, struct transfer *transfer, bool whole)
{
    struct session_group *regular = CONTAINER_OF(group, struct spares, group)->regular;
    regular->on_read(regular, transfer, whole);
}

static void close_session(struct spares *spares, unsigned number)
{
    struct session *session = spares->sessions[number];
    spares->sessions[number] = NULL;
    session_free(session);
}

static void close_idle(UNUSED evutil_socket_t fd, UNUSED short events, void *context)
{
    struct spares *spares = context;
    for (unsigned i = spares->first; i < spares->end; i++) {
        if (spares->sessions[i] && session_load(spares->sessions[i]).reads)
            timer_start(spares->closing, RELATED_LOSS_MS);
        else if (spares->sessions[i])
            close_session(spares, i);
    }
}

void spares_note_holdup(struct spares *spares, int64_t now_ms)
{
    if (now_ms - spares->loss_ms < SAME_LOSS_MS || spares->first == spares->end)
        return;
    spares->losses = now_ms - spares->loss_ms < RELATED_LOSS_MS ? spares->losses + 1 : 1;
    spares->loss_ms = now_ms;
    if (spares->losses < LOSSES_TO_OPEN)
        return;
    if (!evtimer_pending(spares->closing, NULL))
        log_info(
            "parent %s: reads are held up, as by lost packets; opening %u spare iSCSI sessions",
            spares->group.parent->title, spares->end - spares->first);
    timer_start(spares->closing, spares->kept_ms);
    for (unsigned i = spares->first; i < spares->end; i++)
        if (!spares->sessions[i])
            spares->sessions[i] = session_new(&spares->group, i);
}

struct spares *spares_new(struct session_group *group, struct session **sessions, unsigned first,
                          uint64_t wanted, int64_t kept_ms)
{
    struct spares *spares = must_alloc(sizeof *spares);
    *spares = (struct spares){.group = *group,
                              .regular = group,
                              .sessions = sessions,
                              .first = first,
                              .end = first + (unsigned)MIN(wanted, MAX_SESSIONS - first),
                              .kept_ms = kept_ms,
                              .closing = evtimer_new(loop_base(group->loop), close_idle, spares)};
    spares->group.on_up = on_up;
    spares->group.on_down = on_down;
    spares->group.on_read = on_read;
    return spares;
}

void spares_free(struct spares *spares)
{
    for (unsigned i = spares->first; i < spares->end; i++)
        if (spares->sessions[i])
            close_session(spares, i);
    event_free(spares->closing);
    free(spares);
}
