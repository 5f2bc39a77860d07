#include "child-proxy/parents/parents.h"

#include "base/clock.h"
#include "base/descriptors.h"
#include "child-proxy/iscsi/session.h"
#include "child-proxy/iscsi/warming.h"
#include "child-proxy/parents/link.h"
#include "icp/routing/rendezvous.h"
#include "proxy/cache/cache.h"
#include "proxy/net/psk.h"
#include "proxy/purge/log.h"
#include "proxy/upstream/reserve.h"

#include <openssl/ssl.h>
#include <stdlib.h>
#include <string.h>

#define MAX_PARENTS 16

struct parent {
    uint64_t name_hash;
    struct parent_config section; /* a copy, whose weight may be out of date */
    unsigned uses;                /* by sets */
    struct parent_health health;
    struct link *link; /* NULL with `parent_access = http` */
};

struct parents {
    struct node *node;
    struct parent_set *in_force;
    struct reserve *reserve;
    struct secret secret; /* read once, when a parent first needs it */
    SSL_CTX *tls;         /* NULL until then */
};

struct parent_set {
    struct source proxies;
    struct parents *parents;
    const struct config *config;
    bool direct_fallback;
    size_t count;
    struct parent *items[MAX_PARENTS];
    double weights[MAX_PARENTS];
};

/* Best first. Every child ranks alike, so each URL is fetched and stored by one parent. */
static void rank_parents(const struct parent_set *set, struct span url, struct parent **ranked)
{
    uint64_t key = span_hash(url);
    double scores[MAX_PARENTS];
    for (size_t i = 0; i < set->count; i++) {
        struct parent *parent = set->items[i];
        double score = rendezvous_score(key, parent->name_hash, set->weights[i]);
        size_t place = i;
        for (; place > 0 && scores[place - 1] < score; place--) {
            scores[place] = scores[place - 1];
            ranked[place] = ranked[place - 1];
        }
        scores[place] = score;
        ranked[place] = parent;
    }
}

static struct peer *choose_proxy(const struct parent_set *set, const struct peer_query *query)
{
    if (query->attempt >= set->count)
        return NULL;
    struct parent *ranked[MAX_PARENTS];
    rank_parents(set, query->url, ranked);
    int64_t now_ms = clock_steady_ms();
    for (size_t i = query->attempt; i < set->count; i++)
        if (parent_health_admits(&ranked[i]->health, now_ms))
            return &ranked[i]->health.peer;
    /* With nowhere else to go, a parent that seems dead is still the best chance. */
    return set->direct_fallback ? NULL : &ranked[query->attempt]->health.peer;
}

static bool find_peer(struct source *source, struct peer_query *query)
{
    query->peer = choose_proxy(CONTAINER_OF(source, struct parent_set, proxies), query);
    return true;
}

static void report(UNUSED struct source *source, struct peer *peer, bool responded)
{
    parent_health_report(CONTAINER_OF(peer, struct parent_health, peer), responded,
                         clock_steady_ms());
}

static uint64_t name_hash_of(const struct parent_config *section)
{
    return span_hash(span_of(section->title)) + section->http_port;
}

static bool check_sections(const struct config *config, struct error *error)
{
    if (config->parents.count > MAX_PARENTS)
        return fail(error, "a child may have at most %d parents", MAX_PARENTS);
    for (size_t i = 0; i < config->parents.count; i++) {
        const struct parent_config *section = &config->parents.items[i];
        if (section->weight <= 0)
            return fail(error, "parent \"%s\": weight must be above 0", section->title);
        for (size_t earlier = 0; earlier < i; earlier++)
            if (name_hash_of(&config->parents.items[earlier]) == name_hash_of(section))
                return fail(error, "parent \"%s\" is given twice", section->title);
    }
    return true;
}

bool parents_check_options(const struct config *config, struct error *error)
{
    if (!parents_use_iscsi(config) && strcmp(config->parent_access, "http") != 0)
        return fail(error, "parent_access must be iscsi or http, not \"%s\"",
                    config->parent_access);
    if (config->iscsi_sessions < 1 || config->iscsi_sessions > MAX_SESSIONS)
        return fail(error, "iscsi_sessions must be from 1 to %d", MAX_SESSIONS);
    if (config->iscsi_warm_size > WARMING_MAX_BURST)
        return fail(error, "iscsi_warm_size must be at most %dM", (int)(WARMING_MAX_BURST / MIB));
    if (config->parent_connections > RESERVE_MAX_CONNECTIONS)
        return fail(error, "parent_connections must be at most %d", RESERVE_MAX_CONNECTIONS);
    if (config->parents.count == 0 && !config->direct_fallback)
        return fail(error, "direct_fallback is off and there is no parent to fetch from");
    return check_sections(config, error);
}

bool parents_use_iscsi(const struct config *config)
{
    return strcmp(config->parent_access, "iscsi") == 0;
}

bool parents_need_secret(const struct config *config)
{
    for (size_t i = 0; i < config->parents.count; i++)
        if (config->parents.items[i].tls || parents_use_iscsi(config))
            return true;
    return false;
}

static bool load_secret(struct parents *parents, struct error *error)
{
    if (parents->tls)
        return true;
    if (!secret_load(parents->node->config->secret_file, false, &parents->secret, error))
        return false;
    parents->tls = psk_context(&parents->secret, PSK_HTTP, ROLE_CHILD);
    return true;
}

static bool add_link(struct parents *parents, struct parent *parent, struct error *error)
{
    if (!parents_use_iscsi(parents->node->config))
        return true;
    if (!descriptors_suffice_for_loop(error))
        return false;
    parent->link = link_open(parents->node, &parent->section, &parents->secret, &parent->health);
    return true;
}

static void free_parent(struct parent *parent)
{
    if (parent->link)
        link_close(parent->link);
    config_section_free("parent", &parent->section);
    free(parent);
}

static struct parent *newcomer(struct parents *parents, const struct parent_config *section,
                               struct error *error)
{
    struct parent *parent = must_zalloc(sizeof *parent);
    config_section_copy("parent", &parent->section, section);
    parent->name_hash = name_hash_of(section);
    parent->health.peer.host = parent->section.title;
    parent->health.peer.port = section->http_port;
    parent->health.peer.keyed = section->tls;
    if (add_link(parents, parent, error))
        return parent;
    free_parent(parent);
    return NULL;
}

/* The member that `section` describes, whatever its weight. `set` may be NULL. */
static struct parent *find_member(const struct parent_set *set, struct parent_config section)
{
    for (size_t i = 0; set && i < set->count; i++) {
        section.weight = set->items[i]->section.weight;
        if (config_sections_agree("parent", &section, &set->items[i]->section))
            return set->items[i];
    }
    return NULL;
}

static bool add_member(struct parent_set *set, const struct parent_config *section,
                       struct error *error)
{
    struct parent *parent = find_member(set->parents->in_force, *section);
    if (!parent)
        parent = newcomer(set->parents, section, error);
    if (!parent)
        return false;
    parent->uses++;
    set->weights[set->count] = section->weight;
    set->items[set->count++] = parent;
    return true;
}

/* The links in force that `set` does without. Returns how many. */
static size_t find_leavers(const struct parent_set *set, struct link *leavers[MAX_PARENTS])
{
    const struct parent_set *old = set->parents->in_force;
    size_t leaver_count = 0;
    for (size_t i = 0; old && i < old->count; i++)
        if (old->items[i]->link && !find_member(set, old->items[i]->section))
            leavers[leaver_count++] = old->items[i]->link;
    return leaver_count;
}

/* A parent that leaves can no longer revoke its leases. This is done before its volume lease stops
 * counting, and again for what it granted until the workers had stopped asking it. */
static void doubt_leases(const struct parent_set *set)
{
    struct link *leavers[MAX_PARENTS];
    if (find_leavers(set, leavers))
        purge_log_apply(engine_cache(set->parents->node->engine)->purge_log,
                        (struct purge){.kind = PURGE_RECHECK_LEASED, .key = SPAN("")});
}

struct parent_set *parents_prepare(struct parents *parents, struct settings *settings,
                                   struct error *error)
{
    const struct config *config = settings->config;
    if (!parents_check_options(config, error) ||
        (parents_need_secret(config) && !load_secret(parents, error)))
        return NULL;
    struct parent_set *set = must_zalloc(sizeof *set);
    set->proxies = (struct source){.tier = TIER_PARENT, .find_peer = find_peer, .report = report};
    set->parents = parents;
    set->config = config;
    set->direct_fallback = config->direct_fallback;
    for (size_t i = 0; i < config->parents.count; i++) {
        if (!add_member(set, &config->parents.items[i], error)) {
            parents_discard(set);
            return NULL;
        }
        if (set->items[i]->link)
            link_add_to(set->items[i]->link, settings);
    }
    if (set->count > 0)
        settings_add_source(settings, &set->proxies);
    settings->keyed_tls = parents->tls;
    settings->reserve = parents->reserve;
    doubt_leases(set);
    return set;
}

void parents_adopt(struct parent_set *set)
{
    struct link *leavers[MAX_PARENTS];
    for (size_t left = find_leavers(set, leavers); left > 0;)
        link_withdraw(leavers[--left]);
    doubt_leases(set);
    set->parents->in_force = set;
    reserve_adopt(set->parents->reserve, set->config, set->parents->tls);
}

bool parents_discard(struct parent_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        const struct parent *parent = set->items[i];
        if (parent->uses == 1 && parent->link && !link_is_idle(parent->link))
            return false;
    }
    for (size_t i = 0; i < set->count; i++)
        if (--set->items[i]->uses == 0)
            free_parent(set->items[i]);
    free(set);
    return true;
}

bool parents_status(const struct parent_set *set, json_t *status)
{
    bool ready = true;
    json_t *list = json_array();
    for (size_t i = 0; i < set->count; i++) {
        struct parent *parent = set->items[i];
        struct peer *peer = &parent->health.peer;
        bool alive = !peer->unresponsive && parent->health.retry_ms == 0;
        json_t *entry = json_pack("{s:s, s:i, s:b, s:i, s:i, s:b, s:n}", "host", peer->host,
                                  "http_port", peer->port, "http_alive", alive, "sessions_up", 0,
                                  "sessions", 0, "control", false, "replica");
        const char *failure = alive ? NULL : peer->handshake_failure;
        json_object_set_new(entry, "http_failure", json_string(failure ? failure : ""));
        if (parent->link && !link_status(parent->link, entry))
            ready = false;
        if (!reserve_status(set->parents->reserve, &parent->section, entry))
            ready = false;
        json_array_append_new(list, entry);
    }
    json_object_set_new(status, "parents", list);
    return ready;
}

int64_t parents_round_trip_ms(const struct parent_set *set)
{
    int64_t least_ms = 0;
    for (size_t i = 0; i < set->count; i++) {
        struct parent_health *health = &set->items[i]->health;
        int64_t round_trip_ms = health->peer.unresponsive ? 0 : health->round_trip_ms;
        if (round_trip_ms && (!least_ms || round_trip_ms < least_ms))
            least_ms = round_trip_ms;
    }
    return least_ms;
}

struct parents *parents_start(struct node *node)
{
    struct parents *parents = must_zalloc(sizeof *parents);
    parents->node = node;
    parents->reserve = reserve_new(node->loop, engine_cache(node->engine)->wan_rate);
    return parents;
}

void parents_stop(struct parents *parents)
{
    reserve_free(parents->reserve);
    SSL_CTX_free(parents->tls);
    free(parents);
}
