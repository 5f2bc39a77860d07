#include "child-proxy/iscsi/initiator.h"

#include "base/clock.h"
#include "base/log.h"
#include "child-proxy/iscsi/dispatcher.h"
#include "child-proxy/iscsi/warmer.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

/* Reads that are merged end together, so a lost packet holds up all of them. */
#define MAX_MERGED_LENGTH (64 * KIB)
#define SPARES_KEPT_MS 600000
#define SMALLEST_BURST (128 * KIB)

struct initiator {
    struct lun lun;
    struct initiator_options options;
    struct session_group group;
    struct session *sessions[MAX_SESSIONS];
    unsigned session_count;
    struct spares *spares;
    struct warmer *warmer;
    struct dispatcher *dispatcher;
    struct error logged; /* the failure last logged, so that a lasting one is logged once */
};

static struct initiator *initiator_of(struct device *device)
{
    return CONTAINER_OF(lun_of(device), struct initiator, lun);
}

static bool has_room(struct device *device, enum io_class class)
{
    return dispatcher_has_room(initiator_of(device)->dispatcher, class);
}

static void start(struct device *device, struct transfer *transfer)
{
    assert(transfer->kind == IO_READ);
    dispatcher_add(initiator_of(device)->dispatcher, transfer);
}

static void hasten(struct device *device, uint64_t offset)
{
    dispatcher_hasten(initiator_of(device)->dispatcher, offset);
}

static void close_device(struct device *device)
{
    struct initiator *initiator = initiator_of(device);
    warmer_stop(initiator->warmer);
    dispatcher_fail_waiting(initiator->dispatcher);
    spares_free(initiator->spares);
    while (initiator->session_count > 0)
        session_free(initiator->sessions[--initiator->session_count]);
    dispatcher_free(initiator->dispatcher);
    warmer_free(initiator->warmer);
    resolver_free(initiator->group.resolver);
    free(initiator);
}

/* The first session measures the link. The others need only carry their share of it. */
static size_t choose_burst(void *context, int64_t round_trip_us)
{
    struct initiator *initiator = context;
    struct device *device = &initiator->lun.device;
    size_t burst = initiator->options.config->iscsi_warm_size;
    if (lun_rate(device))
        burst =
            MIN(burst, MAX(2 * lun_window(device) / MIN(lun_sessions(device), 4), SMALLEST_BURST));
    uint64_t cap = initiator->options.wan_rate ? wan_rate_now(initiator->options.wan_rate) : 0;
    return cap ? MIN(burst, cap * (uint64_t)round_trip_us / 1000000 / 2) : burst;
}

static void on_warm(void *context, struct session *session, const struct warming *warming)
{
    struct initiator *initiator = context;
    initiator->lun.sessions_warm++;
    if (initiator->options.wan_rate)
        wan_rate_spend(initiator->options.wan_rate, WAN_LAST, warming->bytes, clock_steady_us());
    dispatcher_on_warm(initiator->dispatcher, session, warming);
}

static void on_read(struct session_group *group, struct transfer *transfer, bool whole)
{
    dispatcher_on_read(CONTAINER_OF(group, struct initiator, group)->dispatcher, transfer, whole);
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
    if (was_up) {
        initiator->lun.sessions_up--;
        dispatcher_on_session_down(initiator->dispatcher);
    }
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
    const struct config *config = initiator->options.config;
    initiator->group.resolver = resolver_new(initiator->group.loop, config);
    initiator->spares = spares_new(&initiator->group, initiator->sessions, initiator->lun.sessions,
                                   config->iscsi_spare_sessions, SPARES_KEPT_MS);
    initiator->dispatcher =
        dispatcher_new(initiator->group.loop, &initiator->lun, initiator->sessions,
                       initiator->spares, initiator->options.wan_rate);
    while (initiator->session_count < config->iscsi_sessions) {
        unsigned number = initiator->session_count++;
        initiator->sessions[number] = session_new(&initiator->group, number);
    }
}

struct device *initiator_open(const struct initiator_options *options)
{
    static const struct device_ops ops = {has_room, start, close_device, hasten};
    static const struct warmer_events warmer_events = {choose_burst, on_warm};
    unsigned session_count = (unsigned)options->config->iscsi_sessions;
    assert(session_count >= 1 && session_count <= MAX_SESSIONS);

    struct initiator *initiator = must_zalloc(sizeof *initiator);
    initiator->options = *options;
    initiator->lun.sessions = session_count;
    initiator->lun.device = (struct device){
        .ops = &ops, .name = options->parent->title, .max_merged_length = MAX_MERGED_LENGTH};
    initiator->warmer = warmer_new(&warmer_events, initiator);

    struct session_group *group = &initiator->group;
    *group = (struct session_group){.loop = arbiter_loop(options->arbiter),
                                    .parent = options->parent,
                                    .on_up = on_up,
                                    .on_down = on_down,
                                    .on_read = on_read};
    session_group_identify(group, "child", options->secret);

    arbiter_attach(options->arbiter, &initiator->lun.device);
    loop_call(group->loop, open_sessions, initiator);
    return &initiator->lun.device;
}
