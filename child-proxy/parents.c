#include "child-proxy/parents.h"

#include "base/clock.h"
#include "child-proxy/initiator.h"
#include "child-proxy/link.h"
#include "child-proxy/warming.h"
#include "icp/routing/rendezvous.h"

#include <stdlib.h>
#include <string.h>

#define MAX_PARENTS 16

struct parent {
    uint64_t name_hash;
    double weight;
    struct parent_health health;
    struct link *link; /* NULL with `parent_access = http` */
};

struct parents {
    struct source proxies;
    bool direct_fallback;
    size_t count;
    struct parent items[];
};

/* Best first. Every child ranks alike, so each URL is fetched and stored by one parent. */
static void rank_parents(struct parents *parents, struct span url, struct parent **ranked)
{
    uint64_t key = span_hash(url);
    double scores[MAX_PARENTS];
    for (size_t i = 0; i < parents->count; i++) {
        struct parent *parent = &parents->items[i];
        double score = rendezvous_score(key, parent->name_hash, parent->weight);
        size_t place = i;
        for (; place > 0 && scores[place - 1] < score; place--) {
            scores[place] = scores[place - 1];
            ranked[place] = ranked[place - 1];
        }
        scores[place] = score;
        ranked[place] = parent;
    }
}

static struct peer *choose_proxy(struct parents *parents, const struct peer_query *query)
{
    if (query->attempt >= parents->count)
        return NULL;
    struct parent *ranked[MAX_PARENTS];
    rank_parents(parents, query->url, ranked);
    int64_t now_ms = clock_steady_ms();
    for (size_t i = query->attempt; i < parents->count; i++)
        if (parent_health_admits(&ranked[i]->health, now_ms))
            return &ranked[i]->health.peer;
    /* With nowhere else to go, a parent that seems dead is still the best chance. */
    return parents->direct_fallback ? NULL : &ranked[query->attempt]->health.peer;
}

static bool find_peer(struct source *source, struct peer_query *query)
{
    query->peer = choose_proxy(CONTAINER_OF(source, struct parents, proxies), query);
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

static bool check_options(const struct config *config, struct error *error)
{
    if (strcmp(config->parent_access, "iscsi") != 0 && strcmp(config->parent_access, "http") != 0)
        return fail(error, "parent_access must be iscsi or http, not \"%s\"",
                    config->parent_access);
    if (config->iscsi_sessions < 1 || config->iscsi_sessions > INITIATOR_MAX_SESSIONS)
        return fail(error, "iscsi_sessions must be from 1 to %d", INITIATOR_MAX_SESSIONS);
    if (config->iscsi_warm_size > WARMING_MAX_BURST)
        return fail(error, "iscsi_warm_size must be at most %dM", (int)(WARMING_MAX_BURST / MIB));
    if (config->parents.count == 0 && !config->direct_fallback)
        return fail(error, "direct_fallback is off and there is no parent to fetch from");
    return check_sections(config, error);
}

struct parents *parents_start(struct node *node, struct error *error)
{
    const struct config *config = node->config;
    size_t parent_count = config->parents.count;
    bool by_iscsi = parent_count > 0 && strcmp(config->parent_access, "iscsi") == 0;
    struct secret secret;
    if (!check_options(config, error) ||
        (by_iscsi && !secret_load(config->secret_file, false, &secret, error)))
        return NULL;

    struct parents *parents = must_zalloc(sizeof *parents + parent_count * sizeof(struct parent));
    parents->proxies =
        (struct source){.tier = TIER_PARENT, .find_peer = find_peer, .report = report};
    parents->direct_fallback = config->direct_fallback;
    parents->count = parent_count;
    for (size_t i = 0; i < parent_count; i++) {
        const struct parent_config *section = &config->parents.items[i];
        struct parent *parent = &parents->items[i];
        parent->name_hash = name_hash_of(section);
        parent->weight = section->weight;
        parent->health.peer.host = section->title;
        parent->health.peer.port = section->http_port;
        if (by_iscsi) {
            parent->link = link_open(node, section, &secret, &parent->health);
            engine_add_source(node->engine, link_source(parent->link));
        }
    }
    if (parent_count > 0)
        engine_add_source(node->engine, &parents->proxies);
    return parents;
}

bool parents_status(struct parents *parents, json_t *status)
{
    bool ready = true;
    json_t *list = json_array();
    for (size_t i = 0; i < parents->count; i++) {
        struct parent *parent = &parents->items[i];
        struct peer *peer = &parent->health.peer;
        bool alive = !peer->unresponsive && parent->health.retry_ms == 0;
        json_t *entry = json_pack("{s:s, s:i, s:b, s:i, s:i, s:b, s:n}", "host", peer->host,
                                  "http_port", peer->port, "http_alive", alive, "sessions_up", 0,
                                  "sessions", 0, "control", false, "replica");
        if (parent->link && !link_status(parent->link, entry))
            ready = false;
        json_array_append_new(list, entry);
    }
    json_object_set_new(status, "parents", list);
    return ready;
}

int64_t parents_round_trip_ms(struct parents *parents)
{
    int64_t least_ms = 0;
    for (size_t i = 0; i < parents->count; i++) {
        struct parent_health *health = &parents->items[i].health;
        int64_t round_trip_ms = health->peer.unresponsive ? 0 : health->round_trip_ms;
        if (round_trip_ms && (!least_ms || round_trip_ms < least_ms))
            least_ms = round_trip_ms;
    }
    return least_ms;
}

void parents_stop(struct parents *parents)
{
    for (size_t i = 0; i < parents->count; i++)
        if (parents->items[i].link)
            link_close(parents->items[i].link);
    free(parents);
}
