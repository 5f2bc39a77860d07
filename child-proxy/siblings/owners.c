#include "child-proxy/siblings/owners.h"

#include "base/clock.h"
#include "base/descriptors.h"
#include "base/metrics/counters.h"
#include "base/net/resolver.h"
#include "base/random.h"
#include "icp/routing/hot_urls.h"
#include "icp/routing/router.h"
#include "proxy/http/url.h"
#include "proxy/storage/object.h"

#include <pthread.h>
#include <stdlib.h>

struct owners {
    /* For `static`. A loop of its own, as the main one no longer runs while the engine stops. */
    struct loop *loop;
    struct resolver *resolver;

    /* For `rendezvous`. */
    struct use_observer observer;
    _Atomic uint64_t next_ticket;
    pthread_mutex_t hot_lock;
    struct hot_urls hot;
};

/* The router's members are the siblings in their own order, and then this child. */
struct owner_set {
    struct source source;
    struct owners *owners;
    const struct sibling_set *siblings;
    enum hash_method method;
    struct router *router; /* NULL without hash routing */
};

struct origin_lookup {
    struct task task;
    struct owner_set *set;
    struct peer_query *query;
};

static void choose(struct owner_set *set, struct peer_query *query, struct route_key key)
{
    size_t self = siblings_count(set->siblings);
    bool down[ROUTER_MAX_MEMBERS] = {false};
    for (size_t i = 0; i < self; i++)
        down[i] = !siblings_is_usable(set->siblings, i);
    size_t chosen = router_choose(set->router, &key, down);
    query->peer = chosen == self ? NULL : siblings_peer(set->siblings, chosen);
    count(query->peer ? COUNTER_ROUTED_AWAY : COUNTER_ROUTED_HERE);
    key.share = 0;
    if (chosen != router_choose(set->router, &key, NULL))
        count(COUNTER_ROUTED_ELSEWHERE);
}

/* Name servers shuffle their answers, so the lowest bucket counts, and IPv4 before IPv6. */
static uint8_t bucket_of(const struct resolution *resolution)
{
    unsigned lowest = UINT16_MAX;
    for (size_t i = 0; i < resolution->count; i++) {
        const struct address *address = &resolution->addresses[i];
        unsigned rank = (address->any.sa_family == AF_INET ? 0U : 0x100U) | route_bucket(address);
        lowest = MIN(lowest, rank);
    }
    return (uint8_t)lowest;
}

static void on_resolved(void *context, const struct resolution *resolution)
{
    struct origin_lookup *lookup = context;
    struct peer_query *query = lookup->query;
    if (!resolution->failure)
        choose(lookup->set, query, (struct route_key){.bucket = bucket_of(resolution)});
    free(lookup);
    loop_post(query->loop, &query->done);
}

static void resolve_origin(struct task *task)
{
    struct origin_lookup *lookup = CONTAINER_OF(task, struct origin_lookup, task);
    struct url url = url_split(lookup->query->url);
    char *host = span_dup(url.host);
    resolver_lookup(lookup->set->owners->resolver, host, url.port, on_resolved, lookup);
    free(host);
}

/* Uses include memory hits, which never come to a source. */
static void note_uses(struct use_observer *observer, const struct use *uses, size_t count)
{
    struct owners *owners = CONTAINER_OF(observer, struct owners, observer);
    int64_t now_ms = clock_steady_ms();
    pthread_mutex_lock(&owners->hot_lock);
    for (size_t i = 0; i < count; i++)
        hot_urls_note(&owners->hot, uses[i].id, now_ms);
    pthread_mutex_unlock(&owners->hot_lock);
}

static double share_of(struct owners *owners, struct span url)
{
    uint64_t id = url_id(url);
    pthread_mutex_lock(&owners->hot_lock);
    double share = hot_urls_share(&owners->hot, id, clock_steady_ms());
    pthread_mutex_unlock(&owners->hot_lock);
    return share;
}

static bool find_peer(struct source *source, struct peer_query *query)
{
    struct owner_set *set = CONTAINER_OF(source, struct owner_set, source);
    struct owners *owners = set->owners;
    if (query->attempt >= siblings_count(set->siblings))
        return true;
    if (set->method == HASH_STATIC) {
        struct origin_lookup *lookup = must_alloc(sizeof *lookup);
        *lookup = (struct origin_lookup){{.run = resolve_origin}, set, query};
        loop_post(owners->loop, &lookup->task);
        return false;
    }
    /* A request that replaces or invalidates a copy is for the owner, however hot the URL. */
    choose(set, query,
           (struct route_key){.url = query->url,
                              .share = query->reusable ? share_of(owners, query->url) : 0,
                              .ticket = owners->next_ticket++});
    return true;
}

static char *member_name(struct span host, uint16_t port)
{
    return must_format(span_contains(host, SPAN(":")) ? "[%.*s]:%u" : "%.*s:%u", SPAN_ARGS(host),
                       port);
}

static char *own_name(const struct config *config, struct error *error)
{
    char listen[ADDRESS_TEXT_SIZE];
    address_format(&config->http_listen.items[0], listen);
    const char *given = *config->hash_member ? config->hash_member : listen;
    struct span host;
    uint16_t port = 0;
    if (split_host_port(span_of(given), &host, &port) && port && !span_equal(host, SPAN("::")) &&
        !span_equal(host, SPAN("0.0.0.0")))
        return member_name(host, port);
    fail(error,
         "siblings cannot know this child as \"%s\": set hash_member to TITLE:HTTP_PORT of "
         "their section for it",
         given);
    return NULL;
}

static struct router *site_router(const struct config *config, enum hash_method method,
                                  struct error *error)
{
    char *name = own_name(config, error);
    if (!name)
        return NULL;
    size_t self = config->siblings.count;
    struct route_member *members = must_alloc((self + 1) * sizeof *members);
    for (size_t i = 0; i < self; i++) {
        const struct sibling_config *sibling = &config->siblings.items[i];
        members[i] = (struct route_member){member_name(span_of(sibling->title), sibling->http_port),
                                           sibling->weight};
    }
    members[self] = (struct route_member){name, config->hash_weight};
    struct router *router = router_new(method, members, self + 1, error);
    for (size_t i = 0; i <= self; i++)
        free((char *)members[i].name);
    free(members);
    return router;
}

static bool provide_resolver(struct owners *owners, const struct config *config,
                             struct error *error)
{
    if (owners->loop)
        return true;
    if (!descriptors_suffice_for_loop(error))
        return false;
    owners->loop = loop_new("owners");
    owners->resolver = resolver_new(owners->loop, config);
    loop_start(owners->loop);
    return true;
}

/* Leaves `router` NULL where there is no hash routing. */
static bool plan_routing(const struct config *config, enum hash_method *method,
                         struct router **router, struct error *error)
{
    bool routes = strcmp(config->cooperation, "hash") == 0;
    if (!routes && strcmp(config->cooperation, "icp") != 0)
        return fail(error, "cooperation is \"%s\", and must be icp or hash", config->cooperation);
    for (*method = 0; strcmp(config->hash_method, hash_method_names[*method]) != 0;)
        if (++*method == HASH_METHOD_COUNT)
            return fail(error, "hash_method is \"%s\", and must be static, md5, carp or rendezvous",
                        config->hash_method);
    if (!routes || config->siblings.count == 0)
        return true;
    *router = site_router(config, *method, error);
    return *router != NULL;
}

bool owners_check_options(const struct config *config, struct error *error)
{
    enum hash_method method;
    struct router *router = NULL;
    bool is_valid = plan_routing(config, &method, &router, error);
    if (router)
        router_free(router);
    return is_valid;
}

static bool configure(struct owner_set *set, struct settings *settings, struct error *error)
{
    const struct config *config = settings->config;
    if (!plan_routing(config, &set->method, &set->router, error))
        return false;
    if (!set->router)
        return true;
    if (set->method == HASH_STATIC && !provide_resolver(set->owners, config, error))
        return false;
    if (set->method == HASH_RENDEZVOUS)
        settings_add_observer(settings, &set->owners->observer);
    settings_add_source(settings, &set->source);
    return true;
}

struct owner_set *owners_prepare(struct owners *owners, struct settings *settings,
                                 const struct sibling_set *siblings, struct error *error)
{
    struct owner_set *set = must_zalloc(sizeof *set);
    set->source = (struct source){.tier = TIER_SIBLING,
                                  .address = "",
                                  .find_peer = find_peer,
                                  .report = siblings_report,
                                  .names_owners = true};
    set->owners = owners;
    set->siblings = siblings;
    if (configure(set, settings, error))
        return set;
    owners_discard(set);
    return NULL;
}

void owners_discard(struct owner_set *set)
{
    if (set->router)
        router_free(set->router);
    free(set);
}

struct owners *owners_start(void)
{
    struct owners *owners = must_zalloc(sizeof *owners);
    owners->observer.on_uses = note_uses;
    owners->next_ticket = random_number();
    pthread_mutex_init(&owners->hot_lock, NULL);
    return owners;
}

void owners_stop(struct owners *owners)
{
    if (owners->loop) {
        loop_stop(owners->loop);
        resolver_free(owners->resolver);
        loop_free(owners->loop);
    }
    pthread_mutex_destroy(&owners->hot_lock);
    free(owners);
}
