/* The steps that choose where to look next: the sources in order, and then the origin. */
#include "proxy/fetch/state.h"

#include "base/clock.h"
#include "proxy/cache/fill_table.h"
#include "proxy/core/hierarchy.h"

#include <string.h>

static void go_to_source(struct fetch *fetch, size_t index)
{
    fetch->route.source_index = index;
    fetch->route.read_first_slot = false;
    fetch->route.query.attempt = 0;
}

enum fetch_step fetch_skip_source(struct fetch *fetch)
{
    go_to_source(fetch, fetch->route.source_index + 1);
    return FETCH_CHOOSE_SOURCE;
}

void fetch_restart_route(struct fetch *fetch)
{
    fetch->route.avoid_siblings = true;
    fetch->attempt.redirect.len = 0;
    fetch->retries.redirects = 0;
    go_to_source(fetch, 0);
}

/* Whether another node's stored copy could answer. */
static bool others_copies_will_do(const struct fetch *fetch)
{
    const struct request_directives *directives = &fetch->ask.directives;
    return fetch->terms.purpose != FETCH_RELAY && !fetch->attempt.redirect.len &&
           !fetch->retries.avoid_copies &&
           (fetch->stage != STAGE_SEEKING ||
            (!directives->no_cache && directives->max_age_s != 0)) &&
           !url_is_marked(&fetch->cache->invalidated, fetch->selector.url_id, clock_steady_ms());
}

/* An unsafe request passes through the owner to invalidate its copy. What another node has routed
 * stays here, even if the two disagree on the owner. An owner that has just failed is left out. */
static bool concerns_owner(const struct fetch *fetch)
{
    return (fetch->terms.purpose != FETCH_RELAY ||
            http_method_invalidates(fetch->ask.head->method)) &&
           !fetch->attempt.redirect.len && !comes_from_spirula(fetch->ask.head) &&
           fetch->retries.fruitless < 2;
}

static bool may_help(const struct fetch *fetch, const struct source *source)
{
    if (source->names_owners)
        return concerns_owner(fetch);
    if (source->holds && !fetch_seeks_object(fetch))
        return false;
    if (source->tier == TIER_SIBLING)
        return !fetch->route.avoid_siblings && others_copies_will_do(fetch);
    return source->tier != TIER_ISCSI || others_copies_will_do(fetch);
}

enum fetch_step fetch_choose_source(struct fetch *fetch)
{
    bool exhausted = fetch->route.source_index == fetch->settings->sources->count;
    bool leaves_node = exhausted || fetch_current_source(fetch)->tier > TIER_DISK;
    if (leaves_node && fetch->ask.directives.only_if_cached) {
        fetch_fail(fetch, 504, "The request says only-if-cached, and no usable copy is here.");
        return FETCH_END;
    }
    const struct known *known = &fetch->known;
    if (leaves_node && known->object && known->object->freshness.is_index &&
        !known->is_signature_checked)
        return FETCH_READ_SIGNATURE;
    if (exhausted)
        return FETCH_ASK_ORIGIN;
    struct source *source = fetch_current_source(fetch);
    if (!may_help(fetch, source))
        return fetch_skip_source(fetch);
    return source->holds ? FETCH_READ_RECORD : FETCH_FIND_PEER;
}

enum fetch_step fetch_find_peer(struct fetch *fetch)
{
    struct source *source = fetch_current_source(fetch);
    struct route *route = &fetch->route;
    route->query.url = ask_key(&fetch->ask);
    route->query.reusable = others_copies_will_do(fetch);
    route->query.peer = NULL;
    route->query.peer_has_copy = false;
    route->awaits_source = !source->find_peer(source, &route->query);
    return route->awaits_source ? FETCH_WAIT : FETCH_ASK_PEER;
}

static enum fetch_step redirect_to(struct fetch *fetch, const struct peer *peer)
{
    text_format(&fetch->fill->outcome.text, strchr(peer->host, ':') ? "[%s]:%u" : "%s:%u",
                peer->host, peer->port);
    fetch_publish(fetch, OUTCOME_REDIRECT);
    return FETCH_END;
}

/* Siblings' requests must not wait for this fetch, which may be waiting for theirs. */
static void turn_siblings_away(struct fetch *fetch)
{
    atomic_store(&fetch->fill->routed, true);
    fill_wake_readers(fetch->fill);
    if (fetch->stage == STAGE_SEEKING)
        return;
    fill_table_remove(fetch->fill);
    atomic_store(&fetch->fill->cancelled, true); /* an invalidation can no longer reach it */
}

enum fetch_step fetch_ask_peer(struct fetch *fetch)
{
    struct peer_query *query = &fetch->route.query;
    if (!query->peer)
        return fetch_skip_source(fetch);
    if (fetch->terms.may_redirect && query->peer_has_copy && fetch->stage == STAGE_SEEKING)
        return redirect_to(fetch, query->peer);
    query->attempt++;
    const struct source *source = fetch_current_source(fetch);
    if (source->names_owners)
        turn_siblings_away(fetch);
    enum server server = source->names_owners           ? SERVER_OWNER
                         : source->tier == TIER_SIBLING ? SERVER_SIBLING
                                                        : SERVER_PARENT;
    fetch_send_request(fetch, server, query->peer);
    return FETCH_WAIT;
}

enum fetch_step fetch_ask_origin(struct fetch *fetch)
{
    static const char no_parent[] = "No parent cache can be reached, and direct_fallback is off.";
    if (last_source_tier(fetch->settings->sources) != TIER_PARENT ||
        (fetch->settings->config->direct_fallback && !fetch->retries.avoid_origin)) {
        fetch_send_request(fetch, SERVER_ORIGIN, NULL);
        return FETCH_WAIT;
    }
    if (fetch->stage != STAGE_SEEKING)
        return fetch_after_no_parent(fetch, no_parent);
    if (!fetch_serve_stale(fetch, 0))
        fetch_fail(fetch, 502, "%s", no_parent);
    return FETCH_END;
}
