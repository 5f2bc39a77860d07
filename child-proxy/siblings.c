#include "child-proxy/siblings.h"

#include "base/clock.h"
#include "base/log.h"
#include "icp/endpoint.h"

#include <stdlib.h>

#define DEFAULT_LISTEN SPAN("0.0.0.0:3130")
#define HIT_PROMISE_MS 30000 /* RFC 2187: a HIT means fresh for this much longer */
#define RESOLVE_INTERVAL_MS 60000
#define RESOLVE_RETRY_MS 2000
/* A sibling may answer ICP and yet fail every fetch. It is left out for this long after each. */
#define FAILED_FETCH_PAUSE_MS 2000

struct sibling {
    struct peer peer;
    uint16_t icp_port;
    struct siblings *siblings;
    _Atomic int64_t paused_until_ms;
    atomic_bool located;
    _Atomic enum icp_health health;
    /* The ICP thread's. */
    struct lookup *lookup;
    struct event *resolve_timer;
    bool warned;
};

struct siblings {
    struct source source;
    struct engine *engine;
    struct parents *parents;
    struct icp_endpoint *endpoint; /* NULL without ICP */
    struct resolver *resolver;
    size_t count;
    struct sibling members[];
};

struct inquiry {
    struct icp_question question;
    struct siblings *siblings;
    struct peer_query *query;
};

static bool holds(void *context, struct span url)
{
    struct siblings *siblings = context;
    return engine_holds_fresh(siblings->engine, url, HIT_PROMISE_MS);
}

static const struct {
    const char *name, *news;
} healths[] = {
    [ICP_UP] = {"up", "answers again"},
    [ICP_SLOW] = {"slow", "is slow; not waiting for it"},
    [ICP_DENYING] = {"denying", "denies our queries; not asking it"},
    [ICP_SILENT] = {"silent", "is silent; not waiting for it"},
};

static void health_changed(void *context, int index, enum icp_health health)
{
    struct siblings *siblings = context;
    struct sibling *sibling = &siblings->members[index];
    sibling->health = health;
    sibling->peer.unresponsive = health == ICP_SILENT;
    (health == ICP_UP ? log_info : log_warning)("sibling %s, ICP port %u, %s", sibling->peer.host,
                                                sibling->icp_port, healths[health].news);
}

static void answered(struct icp_question *question, int index)
{
    struct inquiry *inquiry = CONTAINER_OF(question, struct inquiry, question);
    struct peer_query *query = inquiry->query;
    query->peer = index == ICP_NO_PEER ? NULL : &inquiry->siblings->members[index].peer;
    query->peer_has_copy = query->peer != NULL;
    if (query->peer) /* now, as the engine may look before health_changed is called */
        query->peer->unresponsive = false;
    free(inquiry);
    loop_post(query->loop, &query->done);
}

static peer_set unpaused(const struct siblings *siblings)
{
    peer_set peers = 0;
    int64_t now_ms = clock_steady_ms();
    for (size_t i = 0; i < siblings->count; i++)
        if (siblings->members[i].paused_until_ms <= now_ms)
            peers |= PEER_BIT(i);
    return peers;
}

static bool find_peer(struct source *source, struct peer_query *query)
{
    struct siblings *siblings = CONTAINER_OF(source, struct siblings, source);
    query->peer = NULL;
    if (!query->reusable || query->attempt > 0 || !icp_url_fits(query->url))
        return true;
    struct inquiry *inquiry = must_alloc(sizeof *inquiry);
    *inquiry = (struct inquiry){
        .question = {.url = query->url,
                     .peers = unpaused(siblings),
                     .answered = answered,
                     .parent_round_trip_us = parents_round_trip_ms(siblings->parents) * 1000},
        .siblings = siblings,
        .query = query};
    icp_ask(siblings->endpoint, &inquiry->question);
    return false;
}

size_t siblings_count(struct siblings *siblings)
{
    return siblings->count;
}

struct peer *siblings_peer(struct siblings *siblings, size_t index)
{
    return &siblings->members[index].peer;
}

bool siblings_is_usable(struct siblings *siblings, size_t index)
{
    const struct sibling *sibling = &siblings->members[index];
    return sibling->located && !sibling->peer.unresponsive &&
           sibling->paused_until_ms <= clock_steady_ms();
}

void siblings_report(UNUSED struct siblings *siblings, struct peer *peer, bool responded)
{
    if (!responded)
        CONTAINER_OF(peer, struct sibling, peer)->paused_until_ms =
            clock_steady_ms() + FAILED_FETCH_PAUSE_MS;
}

static void report(struct source *source, struct peer *peer, bool responded)
{
    siblings_report(CONTAINER_OF(source, struct siblings, source), peer, responded);
}

/* After a failure the last address, if there was one, stays in use. */
static void resolved(void *context, const struct resolution *resolution)
{
    struct sibling *sibling = context;
    struct siblings *siblings = sibling->siblings;
    const char *problem = resolution->failure;
    if (!problem &&
        !icp_set_peer(siblings->endpoint, (int)(sibling - siblings->members), resolution))
        problem = "none of its addresses is of the same IP version as icp_listen";
    if (problem && !sibling->warned)
        log_warning("sibling %s has no usable address: %s", sibling->peer.host, problem);
    sibling->warned = problem != NULL;
    if (!problem)
        sibling->located = true;
    sibling->lookup = NULL;
    timer_start(sibling->resolve_timer, problem ? RESOLVE_RETRY_MS : RESOLVE_INTERVAL_MS);
}

static void resolve(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct sibling *sibling = argument;
    sibling->lookup = resolver_lookup(sibling->siblings->resolver, sibling->peer.host,
                                      sibling->icp_port, resolved, sibling);
}

static void add_members(struct siblings *siblings, const struct config *config)
{
    struct loop *loop = icp_endpoint_loop(siblings->endpoint);
    siblings->resolver = resolver_new(loop, config);
    for (size_t i = 0; i < siblings->count; i++) {
        const struct sibling_config *section = &config->siblings.items[i];
        struct sibling *sibling = &siblings->members[i];
        sibling->peer.host = section->title;
        sibling->peer.port = section->http_port;
        sibling->icp_port = section->icp_port;
        sibling->siblings = siblings;
        sibling->resolve_timer = evtimer_new(loop_base(loop), resolve, sibling);
        resolve(-1, 0, sibling);
    }
}

static peer_set group_members(const struct config *config)
{
    peer_set members = 0;
    for (size_t i = 0; i < config->siblings.count; i++)
        if (config->icp_multicast.any.sa_family != AF_UNSPEC && config->siblings.items[i].multicast)
            members |= PEER_BIT(i);
    return members;
}

struct siblings *siblings_start(struct node *node, bool ask, struct error *error)
{
    const struct config *config = node->config;
    size_t count = config->siblings.count;
    if (count > ICP_MAX_PEERS) {
        fail(error, "%zu siblings are configured, and the most is %d", count, ICP_MAX_PEERS);
        return NULL;
    }
    struct siblings *siblings = must_zalloc(sizeof *siblings + count * sizeof(struct sibling));
    siblings->source = (struct source){
        .tier = TIER_SIBLING, .address = "", .find_peer = find_peer, .report = report};
    siblings->engine = node->engine;
    siblings->count = count;

    struct icp_options options = {.listen = config->icp_listen,
                                  .min_wait_ms = config->icp_min_wait,
                                  .timeout_ms = config->icp_timeout,
                                  .allowed = config->allow_icp,
                                  .group = config->icp_multicast,
                                  .group_ttl = config->icp_multicast_ttl,
                                  .group_members = group_members(config),
                                  .probes_all = !ask,
                                  .holds = holds,
                                  .health_changed = health_changed,
                                  .context = siblings};
    if (options.listen.any.sa_family == AF_UNSPEC) {
        if (count == 0 && options.allowed.count == 0)
            return siblings;
        address_parse(DEFAULT_LISTEN, &options.listen);
    }
    siblings->endpoint = icp_endpoint_new(&options, error);
    if (!siblings->endpoint) {
        free(siblings);
        return NULL;
    }
    add_members(siblings, config);
    loop_start(icp_endpoint_loop(siblings->endpoint));
    if (ask && count > 0)
        engine_add_source(node->engine, &siblings->source);
    return siblings;
}

void siblings_weigh_against(struct siblings *siblings, struct parents *parents)
{
    siblings->parents = parents;
}

static const char *state_of(const struct sibling *sibling)
{
    if (!sibling->located)
        return "unresolved";
    enum icp_health health = sibling->health;
    if (health != ICP_UP)
        return healths[health].name;
    return sibling->paused_until_ms > clock_steady_ms() ? "failing" : "up";
}

void siblings_status(struct siblings *siblings, json_t *status)
{
    json_t *list = json_array();
    for (size_t i = 0; i < siblings->count; i++) {
        const struct sibling *sibling = &siblings->members[i];
        json_array_append_new(list, json_pack("{s:s, s:i, s:i, s:s}", "host", sibling->peer.host,
                                              "http_port", sibling->peer.port, "icp_port",
                                              sibling->icp_port, "state", state_of(sibling)));
    }
    json_object_set_new(status, "siblings", list);
}

static void stop_resolving(void *argument)
{
    struct siblings *siblings = argument;
    for (size_t i = 0; i < siblings->count; i++) {
        if (siblings->members[i].lookup)
            lookup_cancel(siblings->members[i].lookup);
        event_free(siblings->members[i].resolve_timer);
    }
    resolver_free(siblings->resolver);
}

void siblings_stop(struct siblings *siblings)
{
    if (siblings->endpoint) {
        loop_call(icp_endpoint_loop(siblings->endpoint), stop_resolving, siblings);
        icp_endpoint_free(siblings->endpoint);
    }
    free(siblings);
}
