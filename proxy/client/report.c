/* Counts and logs a request that is over, in Squid's terms. */
#include "proxy/client/request.h"

#include "base/clock.h"
#include "base/metrics/counters.h"
#include "proxy/core/hierarchy.h"
#include "proxy/http/fields.h"
#include "proxy/http/url.h"
#include "proxy/net/tunnel.h"

static const char *hit_code(const struct request *request)
{
    if (request->reply.status == 304)
        return http_has(request->ask.head, FIELD_IF_NONE_MATCH) ? "TCP_INM_HIT" : "TCP_IMS_HIT";
    return request->reply.tier == TIER_MEMORY ? "TCP_MEM_HIT" : "TCP_HIT";
}

static const char *result_code(const struct request *request)
{
    const struct reply *reply = &request->reply;
    if (reply->kind == REPLY_TUNNEL)
        return "TCP_TUNNEL";
    if (reply->kind == REPLY_OWN_PAGE && reply->status == 403)
        return "TCP_DENIED";
    if (reply->kind == REPLY_OWN_PAGE)
        return request->rounds ? "TCP_MISS" : "NONE";
    if (reply->provenance == PROVENANCE_STORED)
        return reply->object && reply->tier <= TIER_DISK ? hit_code(request) : "TCP_MISS";
    if (reply->provenance == PROVENANCE_CONFIRMED)
        return "TCP_REFRESH_UNMODIFIED";
    if (reply->provenance == PROVENANCE_STALE)
        return "TCP_REFRESH_FAIL_OLD";
    if (request->ask.directives.no_cache)
        return "TCP_CLIENT_REFRESH_MISS";
    return reply->provenance == PROVENANCE_REPLACED ? "TCP_REFRESH_MODIFIED" : "TCP_MISS";
}

static struct span content_type(const struct request *request)
{
    const struct reply *reply = &request->reply;
    if (reply->kind == REPLY_OWN_PAGE)
        return span_of(reply->own_type);
    if (reply->object)
        return reply->object->content_type;
    struct fill *fill = request->body.fill.fill;
    return fill && reply->kind == REPLY_RELAY ? text_span(&fill->outcome.content_type)
                                              : (struct span){0};
}

/* A request that was refused early has only its target, which may hold a password. */
static struct span url_for_log(const struct request *request, struct text *scratch)
{
    if (request->ask.url.len)
        return text_span(&request->ask.url);
    if (!request->parsed)
        return SPAN("error:invalid-request");
    url_add_without_user(scratch, request->ask.head->target);
    return text_span(scratch);
}

static void log_request(const struct request *request, uint64_t bytes)
{
    static const char *const hierarchy[] = {
        [TIER_MEMORY] = "HIER_NONE",      [TIER_DISK] = "HIER_NONE",
        [TIER_SIBLING] = "SIBLING_HIT",   [TIER_ISCSI] = "PARENT_HIT",
        [TIER_PARENT] = "FIRSTUP_PARENT", [TIER_ORIGIN] = "HIER_DIRECT",
    };
    const struct ask *ask = &request->ask;
    const struct client *client = request->client;
    struct text scratch = {0};
    struct access_entry entry = {
        .wall_ms = clock_wall_ms(),
        .elapsed_ms = clock_steady_ms() - request->started_ms,
        .client = {client->ip, client->ip_size},
        .result = result_code(request),
        .aborted = request->step != REQUEST_DONE,
        .status = request->step >= REQUEST_SEND_BODY ? request->reply.status : 0,
        .bytes = bytes,
        .method = request->parsed ? ask->head->method_name : SPAN("NONE"),
        .url = url_for_log(request, &scratch),
        .hierarchy = request->reply.tier == TIER_SIBLING && request->reply.from_owner
                         ? "CARP"
                         : hierarchy[request->reply.tier],
        .peer = span_of(request->reply.peer),
        .content_type = content_type(request),
    };
    access_buffer_add(request->worker->log, &entry);
    if (scratch.at)
        text_free(&scratch);
}

/* A proxy's requests mix many clients, and a child reports its own. */
static bool is_a_use(const struct request *request)
{
    const struct object *object = request->reply.object;
    return request->step == REQUEST_DONE && request->reply.kind == REPLY_OBJECT && object &&
           object->storable && !http_has(request->ask.head, FIELD_VIA);
}

/* The id under which the referring page is cached, or 0. */
static uint64_t referrer_id(const struct request *request)
{
    struct span referrer = http_get(request->ask.head, FIELD_REFERER);
    if (!referrer.len)
        return 0;
    struct text url = {0};
    struct text key = {0};
    uint64_t id = 0;
    if (request_resolve_referrer(request, referrer, &url)) {
        rules_shared_key(request->settings->rules, text_span(&url), &key);
        id = url_id(text_span(key.len ? &key : &url));
    }
    text_free(&url);
    text_free(&key);
    return id;
}

static void note_use(const struct request *request)
{
    const struct client *client = request->client;
    const struct object *object = request->reply.object;
    struct use use = {
        .client = span_hash((struct span){client->ip, client->ip_size}),
        .id = request->selector.url_id,
        .referrer = referrer_id(request),
        .size = object_is_sliced(object) ? 0 : object->parts.length,
        .at_ms = request->started_ms,
    };
    worker_note_use(request->worker, &use);
}

/* Whether the body came from a copy, or from another request's fetch. What a parent's proxy or a
 * URL's owner answers over HTTP is theirs to count. */
static bool spared_the_origin(const struct reply *reply)
{
    if (reply->kind != REPLY_OBJECT)
        return false;
    if (reply->tier == TIER_SIBLING && !reply->from_owner)
        return true;
    return reply->collapsed || reply->provenance == PROVENANCE_STORED ||
           reply->provenance == PROVENANCE_CONFIRMED || reply->provenance == PROVENANCE_STALE;
}

static void count_savings(const struct request *request, uint64_t bytes)
{
    const struct reply *reply = &request->reply;
    const struct ask *ask = &request->ask;
    /* The sibling that asks counts this response, so that a sum over nodes has it once. */
    bool for_sibling = ask->directives.only_if_cached && comes_from_spirula(ask->head);
    if (for_sibling || !spared_the_origin(reply))
        return;
    count_add(reply->tier == TIER_ISCSI ? COUNTER_SAVED_BY_PARENT : COUNTER_SAVED_BY_SITE,
              (int64_t)bytes);
    if (reply->tier <= TIER_SIBLING && !reply->from_owner && reply->provenance != PROVENANCE_STALE)
        count(COUNTER_SAVED_ROUND_TRIPS);
    site_tally_add(&request->worker->saved, text_span(&ask->url), bytes);
}

void request_report(const struct request *request)
{
    _Static_assert(COUNTER_FROM_ORIGIN - COUNTER_FROM_MEMORY == TIER_ORIGIN &&
                       COUNTER_BYTES_FROM_ORIGIN - COUNTER_BYTES_FROM_MEMORY == TIER_ORIGIN,
                   "the counters stand in the order of the tiers");
    if (request->wants_filler)
        return;
    uint64_t bytes = request->sender.bytes_sent;
    if (request->tunnel)
        bytes += tunnel_bytes_to_client(request->tunnel);
    if (request->reply.kind == REPLY_OWN_PAGE) {
        count_add(COUNTER_REFUSALS, request->reply.status >= 400);
    } else if (request->step >= REQUEST_SEND_BODY && request->reply.status) {
        count(COUNTER_FROM_MEMORY + request->reply.tier);
        count_add(COUNTER_BYTES_FROM_MEMORY + request->reply.tier, (int64_t)bytes);
        count_savings(request, bytes);
    }
    if (request->settings->observer_count && is_a_use(request))
        note_use(request);
    if (request->worker->log)
        log_request(request, bytes);
}
