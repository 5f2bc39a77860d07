#include "child-proxy/siblings/siblings.h"

#include "base/clock.h"
#include "base/descriptors.h"
#include "base/log.h"
#include "icp/endpoint.h"
#include "icp/multicast.h"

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
    int slot;      /* its index at the endpoint */
    unsigned uses; /* by sets, and by its slot */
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
    struct node *node;
    struct icp_endpoint *endpoint; /* NULL until a config needs ICP */
    struct resolver *resolver;
    struct sibling_set *in_force; /* at the endpoint, whose loop runs once there is one */
    /* They change on the ICP thread, while the main one waits. */
    struct sibling *slots[ICP_MAX_PEERS];
};

struct sibling_set {
    struct source source;
    struct siblings *siblings;
    struct parent_set *parents;
    struct icp_options options;
    size_t count;
    struct sibling *members[ICP_MAX_PEERS];
    struct sibling *slots[ICP_MAX_PEERS];
};

struct inquiry {
    struct icp_question question;
    const struct sibling_set *set;
    struct peer_query *query;
};

static bool holds(void *context, struct span url)
{
    struct siblings *siblings = context;
    return engine_holds_fresh(siblings->node->engine, url, HIT_PROMISE_MS);
}

static const struct {
    const char *name, *news;
} healths[] = {
    [ICP_UP] = {"up", "answers again"},
    [ICP_SLOW] = {"slow", "is slow; not waiting for it"},
    [ICP_DENYING] = {"denying", "denies our queries; not asking it"},
    [ICP_SILENT] = {"silent", "is silent; not waiting for it"},
};

static void health_changed(void *context, int slot, enum icp_health health)
{
    struct siblings *siblings = context;
    struct sibling *sibling = siblings->slots[slot];
    sibling->health = health;
    sibling->peer.unresponsive = health == ICP_SILENT;
    (health == ICP_UP ? log_info : log_warning)("sibling %s, ICP port %u, %s", sibling->peer.host,
                                                sibling->icp_port, healths[health].news);
}

/* Across a reload, the slot may have changed hands. The fetch from the wrong one is a miss. */
static void answered(struct icp_question *question, int slot)
{
    struct inquiry *inquiry = CONTAINER_OF(question, struct inquiry, question);
    struct peer_query *query = inquiry->query;
    struct sibling *sibling = slot == ICP_NO_PEER ? NULL : inquiry->set->slots[slot];
    query->peer = sibling ? &sibling->peer : NULL;
    query->peer_has_copy = query->peer != NULL;
    if (query->peer) /* now, as the engine may look before health_changed is called */
        query->peer->unresponsive = false;
    free(inquiry);
    loop_post(query->loop, &query->done);
}

static peer_set unpaused(const struct sibling_set *set)
{
    peer_set peers = 0;
    int64_t now_ms = clock_steady_ms();
    for (size_t i = 0; i < set->count; i++)
        if (set->members[i]->paused_until_ms <= now_ms)
            peers |= PEER_BIT(set->members[i]->slot);
    return peers;
}

static bool find_peer(struct source *source, struct peer_query *query)
{
    struct sibling_set *set = CONTAINER_OF(source, struct sibling_set, source);
    query->peer = NULL;
    if (!query->reusable || query->attempt > 0 || !icp_url_fits(query->url))
        return true;
    struct inquiry *inquiry = must_alloc(sizeof *inquiry);
    *inquiry = (struct inquiry){
        .question = {.url = query->url,
                     .peers = unpaused(set),
                     .answered = answered,
                     .parent_round_trip_us = parents_round_trip_ms(set->parents) * 1000},
        .set = set,
        .query = query};
    icp_ask(set->siblings->endpoint, &inquiry->question);
    return false;
}

size_t siblings_count(const struct sibling_set *set)
{
    return set->count;
}

struct peer *siblings_peer(const struct sibling_set *set, size_t index)
{
    return &set->members[index]->peer;
}

bool siblings_is_usable(const struct sibling_set *set, size_t index)
{
    const struct sibling *sibling = set->members[index];
    return sibling->located && !sibling->peer.unresponsive &&
           sibling->paused_until_ms <= clock_steady_ms();
}

void siblings_report(UNUSED struct source *source, struct peer *peer, bool responded)
{
    if (!responded)
        CONTAINER_OF(peer, struct sibling, peer)->paused_until_ms =
            clock_steady_ms() + FAILED_FETCH_PAUSE_MS;
}

/* After a failure the last address, if there was one, stays in use. */
static void resolved(void *context, const struct resolution *resolution)
{
    struct sibling *sibling = context;
    struct siblings *siblings = sibling->siblings;
    const char *problem = resolution->failure;
    if (!problem && !icp_set_peer(siblings->endpoint, sibling->slot, resolution))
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

static void release(struct sibling *sibling)
{
    if (--sibling->uses > 0)
        return;
    free((char *)sibling->peer.host);
    free(sibling);
}

static void vacate(struct siblings *siblings, int slot)
{
    struct sibling *sibling = siblings->slots[slot];
    if (!sibling)
        return;
    if (sibling->lookup)
        lookup_cancel(sibling->lookup);
    event_free(sibling->resolve_timer);
    icp_forget_peer(siblings->endpoint, slot);
    siblings->slots[slot] = NULL;
    release(sibling);
}

static void seat(struct siblings *siblings, struct sibling *sibling)
{
    sibling->uses++;
    siblings->slots[sibling->slot] = sibling;
    sibling->resolve_timer =
        evtimer_new(loop_base(icp_endpoint_loop(siblings->endpoint)), resolve, sibling);
    resolve(-1, 0, sibling);
}

static void reseat(void *argument)
{
    const struct sibling_set *set = argument;
    struct siblings *siblings = set->siblings;
    icp_set_options(siblings->endpoint, &set->options);
    for (int slot = 0; slot < ICP_MAX_PEERS; slot++) {
        if (siblings->slots[slot] == set->slots[slot])
            continue;
        vacate(siblings, slot);
        if (set->slots[slot])
            seat(siblings, set->slots[slot]);
    }
}

void siblings_adopt(struct sibling_set *set)
{
    struct siblings *siblings = set->siblings;
    if (!siblings->endpoint)
        return;
    loop_call(icp_endpoint_loop(siblings->endpoint), reseat, set);
    if (!siblings->in_force)
        loop_start(icp_endpoint_loop(siblings->endpoint));
    siblings->in_force = set;
}

static struct sibling *find_seated(const struct sibling_set *set,
                                   const struct sibling_config *section)
{
    for (int slot = 0; slot < ICP_MAX_PEERS; slot++) {
        struct sibling *sibling = set->siblings->slots[slot];
        if (sibling && !set->slots[slot] && strcmp(sibling->peer.host, section->title) == 0 &&
            sibling->peer.port == section->http_port && sibling->icp_port == section->icp_port)
            return sibling;
    }
    return NULL;
}

static struct sibling *newcomer(const struct sibling_set *set, const struct sibling_config *section)
{
    struct sibling *sibling = must_zalloc(sizeof *sibling);
    sibling->peer.host = must_strdup(section->title);
    sibling->peer.port = section->http_port;
    sibling->icp_port = section->icp_port;
    sibling->siblings = set->siblings;
    while (set->slots[sibling->slot])
        sibling->slot++;
    return sibling;
}

static void add_member(struct sibling_set *set, size_t index, struct sibling *sibling)
{
    if (!sibling)
        return;
    sibling->uses++;
    set->members[index] = set->slots[sibling->slot] = sibling;
}

/* Those that stay claim their slots first. */
static void add_members(struct sibling_set *set, const struct config *config)
{
    const struct sibling_config *sections = config->siblings.items;
    set->count = config->siblings.count;
    for (size_t i = 0; i < set->count; i++)
        add_member(set, i, find_seated(set, &sections[i]));
    for (size_t i = 0; i < set->count; i++) {
        if (!set->members[i])
            add_member(set, i, newcomer(set, &sections[i]));
        if (config->icp_multicast.any.sa_family != AF_UNSPEC && sections[i].multicast)
            set->options.group_members |= PEER_BIT(set->members[i]->slot);
    }
}

static bool provide_endpoint(struct sibling_set *set, struct error *error)
{
    struct siblings *siblings = set->siblings;
    if (siblings->endpoint || set->options.listen.any.sa_family == AF_UNSPEC)
        return true;
    if (!descriptors_suffice_for_loop(error))
        return false;
    siblings->endpoint = icp_endpoint_new(&set->options, error);
    if (!siblings->endpoint)
        return false;
    siblings->resolver =
        resolver_new(icp_endpoint_loop(siblings->endpoint), siblings->node->config);
    return true;
}

struct address siblings_icp_address(const struct config *config)
{
    struct address address = config->icp_listen;
    if (address.any.sa_family == AF_UNSPEC && (config->siblings.count || config->allow_icp.count))
        address_parse(DEFAULT_LISTEN, &address);
    return address;
}

bool siblings_check_options(const struct config *config, struct error *error)
{
    if (config->siblings.count > ICP_MAX_PEERS)
        return fail(error, "%zu siblings are configured, and the most is %d",
                    config->siblings.count, ICP_MAX_PEERS);
    struct address local = siblings_icp_address(config);
    return local.any.sa_family == AF_UNSPEC || config->icp_multicast.any.sa_family == AF_UNSPEC ||
           multicast_check(&local, &config->icp_multicast, config->icp_multicast_ttl, error);
}

struct sibling_set *siblings_prepare(struct siblings *siblings, struct settings *settings,
                                     struct error *error)
{
    const struct config *config = settings->config;
    if (!siblings_check_options(config, error))
        return NULL;
    bool asks = strcmp(config->cooperation, "icp") == 0;
    struct sibling_set *set = must_zalloc(sizeof *set);
    set->source = (struct source){
        .tier = TIER_SIBLING, .address = "", .find_peer = find_peer, .report = siblings_report};
    set->siblings = siblings;
    set->options = (struct icp_options){.listen = siblings_icp_address(config),
                                        .min_wait_ms = config->icp_min_wait,
                                        .timeout_ms = config->icp_timeout,
                                        .allowed = config->allow_icp,
                                        .group = config->icp_multicast,
                                        .group_ttl = config->icp_multicast_ttl,
                                        .probes_all = !asks,
                                        .holds = holds,
                                        .health_changed = health_changed,
                                        .context = siblings};
    add_members(set, config);
    if (!provide_endpoint(set, error)) {
        siblings_discard(set);
        return NULL;
    }
    if (asks && set->count > 0)
        settings_add_source(settings, &set->source);
    return set;
}

void siblings_weigh_against(struct sibling_set *set, struct parent_set *parents)
{
    set->parents = parents;
}

/* The last set goes while the endpoint still answers, and takes the borrowed networks with it. */
static void forget_options(void *argument)
{
    struct sibling_set *set = argument;
    set->options.allowed = (struct network_list){0};
    icp_set_options(set->siblings->endpoint, &set->options);
}

void siblings_discard(struct sibling_set *set)
{
    struct siblings *siblings = set->siblings;
    if (siblings->in_force == set)
        loop_call(icp_endpoint_loop(siblings->endpoint), forget_options, set);
    for (size_t i = 0; i < set->count; i++)
        release(set->members[i]); // NOLINT(clang-analyzer-unix.Malloc): no member stands twice
    free(set);
}

struct siblings *siblings_start(struct node *node)
{
    struct siblings *siblings = must_zalloc(sizeof *siblings);
    siblings->node = node;
    return siblings;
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

void siblings_status(const struct sibling_set *set, json_t *status)
{
    json_t *list = json_array();
    for (size_t i = 0; i < set->count; i++) {
        const struct sibling *sibling = set->members[i];
        json_array_append_new(list, json_pack("{s:s, s:i, s:i, s:s}", "host", sibling->peer.host,
                                              "http_port", sibling->peer.port, "icp_port",
                                              sibling->icp_port, "state", state_of(sibling)));
    }
    json_object_set_new(status, "siblings", list);
}

static void stop_resolving(void *argument)
{
    struct siblings *siblings = argument;
    for (int slot = 0; slot < ICP_MAX_PEERS; slot++)
        vacate(siblings, slot);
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
