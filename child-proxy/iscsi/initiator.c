#include "child-proxy/iscsi/initiator.h"

#include "base/log.h"
#include "child-proxy/iscsi/warmer.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define MAX_MERGED_LENGTH (256 * KIB)
#define MAX_READS_PER_SESSION 256
#define MAX_BYTES_PER_SESSION (8 * MIB)

/* The sessions for one kind of read. Each takes `spill_bytes` before the next gets any, since a
 * session in use has a wider congestion window than an idle one. */
struct lane {
    unsigned first;
    unsigned end;
    size_t spill_bytes;
};

struct initiator {
    struct lun lun;
    struct initiator_options options;
    struct session_group group;
    struct session *sessions[MAX_SESSIONS];
    unsigned session_count;
    struct warmer *warmer;
    struct lane small_lane;
    struct lane ahead_lane;
    struct lane bulk_lane;
    struct error logged; /* the failure last logged, so that a lasting one is logged once */
};

static struct initiator *initiator_of(struct device *device)
{
    return CONTAINER_OF(lun_of(device), struct initiator, lun);
}

static struct session *pick_in_lane(struct initiator *initiator, const struct lane *lane)
{
    struct session *lightest = NULL;
    for (unsigned i = lane->first; i < MIN(lane->end, initiator->session_count); i++) {
        struct session *session = initiator->sessions[i];
        if (!session_is_up(session))
            continue;
        struct session_load load = session_load(session);
        if (load.bytes < lane->spill_bytes && load.reads < MAX_READS_PER_SESSION)
            return session;
        if (!lightest || load.bytes < session_load(lightest).bytes)
            lightest = session;
    }
    return lightest;
}

/* NULL if no session is up. A read leaves its lane only when none of the lane's sessions is. */
static struct session *pick_session(struct initiator *initiator, enum io_class class)
{
    const struct lane *lane = &initiator->small_lane;
    if (class == IO_BULK)
        lane = &initiator->bulk_lane;
    else if (class == IO_READ_AHEAD)
        lane = &initiator->ahead_lane;
    struct session *session = pick_in_lane(initiator, lane);
    return session ? session
                   : pick_in_lane(initiator, &(struct lane){0, initiator->session_count, 0});
}

static bool has_room(struct device *device, enum io_class class)
{
    struct session *session = pick_session(initiator_of(device), class);
    if (!session)
        return true;
    struct session_load load = session_load(session);
    return load.reads < MAX_READS_PER_SESSION && load.bytes < MAX_BYTES_PER_SESSION;
}

static void start(struct device *device, struct transfer *transfer)
{
    assert(transfer->kind == IO_READ);
    struct session *session = pick_session(initiator_of(device), transfer->class);
    if (session)
        session_read(session, transfer);
    else
        transfer_done(transfer, ENOTCONN);
}

static void close_device(struct device *device)
{
    struct initiator *initiator = initiator_of(device);
    warmer_stop(initiator->warmer);
    while (initiator->session_count > 0)
        session_free(initiator->sessions[--initiator->session_count]);
    warmer_free(initiator->warmer);
    resolver_free(initiator->group.resolver);
    free(initiator);
}

static void on_warm(void *context)
{
    struct initiator *initiator = context;
    initiator->lun.sessions_warm++;
}

static void on_up(struct session_group *group, struct session *session,
                  const struct address *address)
{
    struct initiator *initiator = CONTAINER_OF(group, struct initiator, group);
    unsigned sessions_up = ++initiator->lun.sessions_up;
    if (sessions_up == 1)
        initiator->options.on_reachable(initiator->options.context, address);
    if (sessions_up == initiator->session_count) {
        log_info("parent %s: all %u iSCSI sessions are up", group->parent->title, sessions_up);
        initiator->logged.text[0] = '\0';
    }
    arbiter_device_ready(&initiator->lun.device);
    warmer_add(initiator->warmer, session);
}

static void on_down(struct session_group *group, struct session *session, bool was_up,
                    const char *cause)
{
    struct initiator *initiator = CONTAINER_OF(group, struct initiator, group);
    if (was_up)
        initiator->lun.sessions_up--;
    if (was_up && !warmer_remove(initiator->warmer, session))
        initiator->lun.sessions_warm--;
    if (strcmp(cause, initiator->logged.text) == 0)
        return;
    fail(&initiator->logged, "%s", cause);
    log_warning("parent %s: %s on port %u: %s", group->parent->title,
                was_up ? "lost an iSCSI session" : "no iSCSI login", group->parent->iscsi_port,
                cause);
}

static void open_sessions(void *argument)
{
    struct initiator *initiator = argument;
    initiator->group.resolver = resolver_new(initiator->group.loop, initiator->options.config);
    while (initiator->session_count < initiator->options.config->iscsi_sessions) {
        unsigned number = initiator->session_count++;
        initiator->sessions[number] = session_new(&initiator->group, number);
    }
}

struct device *initiator_open(const struct initiator_options *options)
{
    static const struct device_ops ops = {has_room, start, close_device};
    unsigned session_count = (unsigned)options->config->iscsi_sessions;
    assert(session_count >= 1 && session_count <= MAX_SESSIONS);
    unsigned first_bulk = session_count - session_count / 2;

    struct initiator *initiator = must_zalloc(sizeof *initiator);
    initiator->options = *options;
    initiator->lun.sessions = session_count;
    initiator->lun.device = (struct device){
        .ops = &ops, .name = options->parent->title, .max_merged_length = MAX_MERGED_LENGTH};
    initiator->small_lane = (struct lane){0, first_bulk, 512 * KIB};
    /* Read-ahead keeps off the first sessions, and spreads so that no window holds it back. */
    initiator->ahead_lane = (struct lane){first_bulk - first_bulk / 2, session_count, MIB};
    initiator->bulk_lane = (struct lane){first_bulk, session_count, 2 * MIB};
    initiator->warmer = warmer_new(options->config->iscsi_warm_size, on_warm, initiator);

    struct session_group *group = &initiator->group;
    *group = (struct session_group){.loop = arbiter_loop(options->arbiter),
                                    .parent = options->parent,
                                    .on_up = on_up,
                                    .on_down = on_down};
    session_group_identify(group, "child", options->secret);

    arbiter_attach(options->arbiter, &initiator->lun.device);
    loop_call(group->loop, open_sessions, initiator);
    return &initiator->lun.device;
}
