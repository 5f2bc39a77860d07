/* Finds a response for a request: in memory, from a fetch under way, or from a new one. */
#include "proxy/client/request.h"

#include "base/metrics/counters.h"
#include "proxy/cache/fill_table.h"
#include "proxy/core/hierarchy.h"
#include "proxy/fetch/fetch.h"
#include "proxy/fetch/widening.h"
#include "proxy/purge/log.h"

#include <string.h>

/* A request that others' fetches have failed this often fetches for itself. */
#define MAX_SHARED_ROUNDS 3
/* Further interim responses are dropped for a client that does not read them. */
#define MAX_UNSENT_INTERIM (16 * KIB)

static enum reuse reuse_of(const struct request *request, struct object *object)
{
    return cache_reuse(request->worker->shared.cache, object, &request->ask,
                       request->client->now_ms);
}

static void refresh_in_background(const struct request *request)
{
    const struct request_directives *directives = &request->ask.directives;
    struct account *account = client_account(request->client);
    if (!directives->only_if_cached && !directives->no_store &&
        account_take(account, RESOURCE_FETCHES, 1))
        fetch_start(request->worker, &(struct fetch_order){.purpose = FETCH_REFRESH,
                                                           .selector = &request->selector,
                                                           .account = account,
                                                           .joinable = true});
}

/* Takes the reference. */
static enum request_step serve_stored(struct request *request, struct object *object,
                                      enum reuse reuse)
{
    request->reply.object = object;
    if (reuse != REUSE_FRESH)
        count(COUNTER_SERVED_STALE);
    if (reuse == REUSE_WHILE_REFRESHING)
        refresh_in_background(request);
    return REQUEST_PLAN_REPLY;
}

static bool has_scattered_ranges(const struct request *request)
{
    struct range_spec specs[HTTP_MAX_RANGES];
    struct range_spec wide;
    size_t count = http_parse_ranges(request->ask.head, specs);
    return count > 0 && !widen_ranges(specs, count, &wide);
}

static bool may_join(const struct request *request)
{
    const struct request_directives *directives = &request->ask.directives;
    return !request->goes_alone && request->rounds <= MAX_SHARED_ROUNDS && !directives->no_cache &&
           !directives->only_if_cached && directives->max_age_s != 0 &&
           !url_is_marked(&request->worker->shared.cache->unshareable, request->selector.url_id,
                          request->client->now_ms);
}

static bool join_fetch(struct request *request)
{
    return fill_table_join(request->worker->shared.cache->fills, selector_id(&request->selector),
                           request->client->now_ms - request->settings->config->stall_timeout,
                           &request->body.fill, body_wakeup(&request->body));
}

/* In a crowd, a pipelined request waits for its turn before it takes anything. */
static enum wait_state ask_for_fetch(struct request *request)
{
    if (!request_has_turn(request) && client_is_crowded(request->client)) {
        waiter_cancel(&request->body.waiter);
        return WAIT_QUEUED;
    }
    struct budget_demand demand = {.account = client_account(request->client),
                                   .resource = RESOURCE_FETCHES,
                                   .amount = 1,
                                   .is_new = true,
                                   .is_for_upload = request->upload != NULL,
                                   .wakeup = body_wakeup(&request->body)};
    return waiter_ask(&request->body.waiter, request->worker->waiters, demand,
                      request->settings->config->connect_timeout);
}

static bool start_fetch(struct request *request, bool shares)
{
    struct fetch_order order = {
        .purpose = request->passes ? FETCH_RELAY : FETCH_OBJECT,
        .selector = &request->selector,
        .account = client_account(request->client),
        .joinable =
            shares && request->ask.head->method == METHOD_GET && !has_scattered_ranges(request),
        .may_redirect = request->may_redirect,
        .upload = request->upload,
        .reader = &request->body.fill,
        .wakeup = body_wakeup(&request->body),
    };
    return fetch_start(request->worker, &order);
}

static enum request_step join_or_start_fetch(struct request *request)
{
    bool shares = !request->passes && may_join(request);
    request->arrived_before_response = false;
    for (;;) {
        request->leads = !shares || !join_fetch(request);
        if (!request->leads) {
            waiter_cancel(&request->body.waiter);
            return REQUEST_AWAIT_FETCH;
        }
        enum wait_state state = ask_for_fetch(request);
        if (state == WAIT_EXPIRED)
            return request_refuse_over_budget(request, RESOURCE_FETCHES);
        if (state == WAIT_QUEUED) {
            request->rounds--;
            return REQUEST_LOOK_UP;
        }
        if (start_fetch(request, shares))
            return REQUEST_AWAIT_FETCH;
    }
}

enum request_step request_look_up(struct request *request)
{
    request->rounds++;
    struct object *object =
        request->passes ? NULL
                        : cache_find(request->worker->shared.cache, &request->selector, true);
    enum reuse reuse = object ? reuse_of(request, object) : REUSE_AFTER_VALIDATION;
    if (reuse != REUSE_AFTER_VALIDATION) {
        waiter_cancel(&request->body.waiter);
        worker_note_hit(request->worker, object->id);
        return serve_stored(request, object, reuse);
    }
    object_release(object);
    return join_or_start_fetch(request);
}

void request_note_route(struct request *request, const struct outcome *outcome)
{
    struct reply *reply = &request->reply;
    reply->provenance = outcome->provenance;
    reply->tier = outcome->tier;
    reply->from_owner = outcome->from_owner;
    reply->upstream_status = outcome->status;
    memcpy(reply->peer, outcome->peer, sizeof reply->peer);
    reply->upstream_cache_status.len = 0;
    text_add(&reply->upstream_cache_status, text_span(&outcome->cache_status));
}

static enum request_step start_over(struct request *request, bool alone)
{
    if (alone && !request->goes_alone && comes_from_spirula(request->ask.head))
        text_add(&request->sender.text, SPAN(UNSHAREABLE_NOTICE));
    request->goes_alone |= alone;
    request_forget_reply(request);
    return REQUEST_LOOK_UP;
}

/* A response that took longer to come than it stays fresh is still the newest there is. */
static bool suits_follower(const struct request *request, const struct outcome *outcome)
{
    struct object *object = outcome->object;
    const struct request_directives *directives = &request->ask.directives;
    /* Where the length is unknown a range cannot be described, and the origin may know better. */
    if (!object->storable || !object_serves_key_of(object, &request->ask) ||
        (object->parts.length == LENGTH_UNKNOWN && http_has(request->ask.head, FIELD_RANGE)))
        return false;
    if (reuse_of(request, object) != REUSE_AFTER_VALIDATION)
        return true;
    if (object->parts.leasing ||
        purge_log_judge(request->worker->shared.cache->purge_log, object) != PURGE_STATE_CLEAR)
        return false;
    return request->arrived_before_response && outcome->provenance != PROVENANCE_STORED &&
           outcome->provenance != PROVENANCE_STALE && object->freshness.is_anonymous &&
           object->freshness.lifetime_s > 0 && directives->max_age_s == SECONDS_UNSET &&
           directives->min_fresh_s == SECONDS_UNSET;
}

static enum request_step take_object(struct request *request, const struct outcome *outcome)
{
    struct object *object = outcome->object;
    struct reply *reply = &request->reply;
    if (request->leads) {
        text_add(&reply->text, text_span(&outcome->text));
    } else {
        enum selection selection = selector_consider(&request->selector, object, true);
        if (selection != SELECTION_MATCH || !suits_follower(request, outcome))
            return start_over(request, selection != SELECTION_OTHER_VARIANT);
        reply->collapsed = true;
        count(COUNTER_COLLAPSED);
    }
    request_note_route(request, outcome);
    if (outcome->provenance == PROVENANCE_STORED)
        return serve_stored(request, object_hold(object), reuse_of(request, object));
    if (outcome->provenance == PROVENANCE_STALE)
        count(COUNTER_SERVED_STALE);
    reply->object = object_hold(object);
    return REQUEST_PLAN_REPLY;
}

static enum request_step take_relay(struct request *request, const struct outcome *outcome)
{
    struct reply *reply = &request->reply;
    request_note_route(request, outcome);
    reply->provenance = PROVENANCE_FETCHED;
    reply->status = outcome->status;
    text_add(&reply->text, text_span(&outcome->text));
    if (outcome->kind == OUTCOME_TUNNEL) {
        reply->kind = REPLY_TUNNEL;
        return REQUEST_OPEN_TUNNEL;
    }
    reply->kind = REPLY_RELAY;
    reply->fetched_with = outcome->fetched_with;
    request->body.object = reply->object = outcome->object ? object_hold(outcome->object) : NULL;
    struct extent body = outcome->body;
    if (request->ask.head->method == METHOD_HEAD)
        reply->length = outcome->declared_length;
    else
        reply->length = body.end == LENGTH_UNKNOWN ? LENGTH_UNKNOWN : body.end - body.start;
    request->body.offset = body.start;
    request->body.end = body.end;
    body_prepare(&request->body);
    return REQUEST_ENSURE_BODY;
}

static void take_interim_responses(struct request *request)
{
    struct text *interim = &request->body.fill.fill->interim;
    if (request->ask.head->minor_version > 0 && request->sender.text.len < MAX_UNSENT_INTERIM)
        text_add(&request->sender.text, text_span(interim));
    interim->len = 0;
}

/* A sibling that takes us for the owner may be the one that our fetch reads from. */
static bool could_wait_for_itself(const struct request *request)
{
    return atomic_load(&request->body.fill.fill->routed) && comes_from_spirula(request->ask.head);
}

enum request_step request_await_fetch(struct request *request)
{
    if (request->leads)
        take_interim_responses(request);
    const struct outcome *outcome = fill_outcome(&request->body.fill);
    if (!request->leads && could_wait_for_itself(request)) {
        request->goes_alone = true;
        return start_over(request, false);
    }
    if (!outcome) {
        if (!request->leads && atomic_load(&request->body.fill.fill->unshareable))
            return start_over(request, true);
        if (!request->leads && request->rounds == 1 && atomic_load(&request->body.fill.fill->hung))
            return start_over(request, false);
        request->arrived_before_response = true;
        return REQUEST_AWAIT_FETCH;
    }
    if (outcome->kind == OUTCOME_OBJECT)
        return take_object(request, outcome);
    if (outcome->kind == OUTCOME_REDIRECT)
        return request->leads ? request_redirect_to_sibling(request, text_span(&outcome->text))
                              : start_over(request, false);
    if (outcome->kind == OUTCOME_FAILURE)
        return !request->leads && outcome->others_may_share
                   ? start_over(request, true)
                   : request_send_failure(request, outcome);
    return request->leads ? take_relay(request, outcome)
                          : start_over(request, !outcome->others_may_share);
}
