/* Works out what of an object a request gets, and makes sure of it before the head goes out. */
#include "proxy/client/request.h"

#include "base/clock.h"
#include "proxy/client/body_gaps.h"
#include "proxy/core/hierarchy.h"
#include "proxy/fetch/widening.h"
#include "proxy/http/fields.h"

#include <stdio.h>

/* An object that is lost this often under one request is not to be had from the cache. */
#define MAX_ROUNDS 6

static enum request_step pass_instead(struct request *request)
{
    request_forget_reply(request);
    request->passes = true;
    return REQUEST_LOOK_UP;
}

static bool has_whole_body(const struct object *object)
{
    return object->parts.body.len == object->parts.length;
}

/* A node that passes our multipart body on can resume it only if we can build it again, which
 * without a validator takes a copy that may be gone by then. */
static bool is_unrepeatable_for_peer(const struct request *request)
{
    const struct object *object = request->reply.object;
    return object_is_sliced(object) && !object->resumable &&
           !is_just_fetched(request->reply.provenance) && comes_from_spirula(request->ask.head);
}

/* False if the origin serves it better: parts are missing that would each need a fetch, or a peer
 * could not resume our body. */
static bool plan_multipart(struct request *request, const struct extent *extents, size_t count)
{
    if (is_unrepeatable_for_peer(request))
        return false;
    struct range_spec specs[HTTP_MAX_RANGES];
    struct range_spec wide;
    bool can_fetch = widen_ranges(specs, http_parse_ranges(request->ask.head, specs), &wide);
    const struct object *object = request->reply.object;
    for (size_t i = 0; i < count; i++) {
        /* Without a validator, the fill cannot go back for a part that it has passed. */
        bool is_in_order =
            request->body.fill.fill && (i == 0 || extents[i - 1].end <= extents[i].start);
        if (!(can_fetch && object->resumable) && !is_in_order &&
            !body_is_stored(&request->body, extents[i]))
            return false;
    }
    request->reply.length = sender_use_multipart(&request->sender, object, extents, count);
    request->body.offset = request->body.end = extents[0].start;
    return true;
}

static bool plan_ranges(struct request *request)
{
    struct reply *reply = &request->reply;
    const struct object *object = reply->object;
    struct range_spec specs[HTTP_MAX_RANGES];
    struct extent extents[HTTP_MAX_RANGES];
    size_t count = http_parse_ranges(request->ask.head, specs);
    if (!count || object->status != 200 || object->parts.length == LENGTH_UNKNOWN ||
        request_rewrites_links(request, object->content_type) ||
        !http_if_range_holds(request->ask.head, &object->validators))
        return true;
    count = http_resolve_ranges(specs, count, object->parts.length, extents);
    reply->status = count ? 206 : 416;
    if (count > 1)
        return plan_multipart(request, extents, count);
    struct extent extent = count ? extents[0] : (struct extent){0, 0};
    request->body.offset = extent.start;
    request->body.end = extent.end;
    reply->length = extent.end - extent.start;
    return true;
}

/* A request that waited on another's fetch may want a range which that fetch is far from. */
static bool is_served_sooner_alone(const struct request *request)
{
    const struct body_reader *body = &request->body;
    return !request->leads && body->object->resumable && body->fill.fill &&
           fill_is_far_from(body->fill.fill, body->offset);
}

enum request_step request_plan_reply(struct request *request)
{
    const struct http_head *head = request->ask.head;
    struct reply *reply = &request->reply;
    struct body_reader *body = &request->body;
    struct object *object = reply->object;
    reply->status = object->status;
    reply->length = body->end = object->parts.length;
    body->object = object;
    if (has_whole_body(object))
        body->whole = object->parts.body;

    if ((head->present & FIELDS_OF_VALIDATION) && object->status / 100 == 2 &&
        http_is_not_modified(head, &object->validators, clock_wall_ms() / 1000))
        reply->status = 304;
    if (reply->status == 304 || head->method == METHOD_HEAD)
        body->end = 0;
    else if (http_has(head, FIELD_RANGE) && !plan_ranges(request))
        return pass_instead(request);

    if (!is_just_fetched(reply->provenance) || is_served_sooner_alone(request))
        fill_detach(&body->fill);
    body_prepare(body);
    return REQUEST_ENSURE_BODY;
}

/* A head at hand says little of where the bytes come from. */
static void note_body_route(struct request *request, const struct source *farthest)
{
    struct reply *reply = &request->reply;
    if (reply->kind != REPLY_OBJECT || reply->provenance != PROVENANCE_STORED)
        return;
    if (request->body.fill.fill) {
        request_note_route(request, fill_outcome(&request->body.fill));
        reply->provenance = PROVENANCE_COMPLETED;
    } else if (farthest && farthest->tier > reply->tier) {
        reply->tier = farthest->tier;
        (void)snprintf(reply->peer, sizeof reply->peer, "%s", farthest->address);
    }
}

static enum request_step look_for_another_version(struct request *request)
{
    bool was_just_fetched = request->leads && is_just_fetched(request->reply.provenance);
    if (request->rounds >= MAX_ROUNDS || (was_just_fetched && request->sender.multipart))
        return pass_instead(request);
    request->selector.has_useless_version = true;
    request->selector.useless_version = request->reply.object->parts.version;
    request_forget_reply(request);
    return REQUEST_LOOK_UP;
}

enum request_step request_ensure_body(struct request *request)
{
    struct body_reader *body = &request->body;
    struct extent only;
    size_t part_count;
    const struct extent *parts = sender_parts(&request->sender, body, &only, &part_count);
    struct body_findings findings = {0};
    switch (body_ensure(body, parts, part_count, &findings)) {
    case BODY_PENDING:
        return REQUEST_ENSURE_BODY;
    case BODY_LOST:
        return look_for_another_version(request);
    case BODY_UNREACHABLE:
        return request_send_failure(request, findings.failure);
    case BODY_OVER_BUDGET:
        return request_refuse_over_budget(request, RESOURCE_FETCHES);
    case BODY_ASSURED:
        break;
    }
    note_body_route(request, findings.farthest);
    return request->client->is_child ? REQUEST_AWAIT_LINK : REQUEST_SEND_HEAD;
}
