/* Writes the head of a reply. */
#include "proxy/client/request.h"

#include "base/clock.h"
#include "proxy/core/filler.h"
#include "proxy/core/hierarchy.h"
#include "proxy/http/date.h"
#include "proxy/http/fields.h"
#include "proxy/http/stored_head.h"

static void add_status_line(struct text *out, unsigned status)
{
    http_add_status_line(out, status, span_of(http_reason(status)));
}

static void add_derived_head(const struct request *request, struct text *out)
{
    const struct reply *reply = &request->reply;
    const struct multipart *multipart = request->sender.multipart;
    uint64_t length = reply->object->parts.length;
    struct http_head stored;
    stored_head_parse(bytes_span(reply->object->parts.head), &stored);
    if (reply->status == 304) {
        stored_head_not_modified(&stored, out);
        return;
    }
    add_status_line(out, reply->status);
    if (reply->status == 416) {
        http_add_date_field(out, clock_wall_ms() / 1000);
        http_add_unsatisfied_range(out, length);
    } else if (multipart) {
        http_copy_fields(out, &stored, FIELDS_OF_PART | FIELD_BIT(FIELD_CONTENT_TYPE));
        text_format(out, "Content-Type: multipart/byteranges; boundary=%s\r\n",
                    multipart->boundary);
    } else {
        http_copy_fields(out, &stored, FIELDS_OF_PART);
        http_add_content_range(out, (struct extent){request->body.offset, request->body.end},
                               length);
    }
}

static void add_object_head(const struct request *request, struct text *out)
{
    const struct reply *reply = &request->reply;
    if (reply->status == reply->object->status)
        text_add(out, bytes_span(reply->object->parts.head));
    else
        add_derived_head(request, out);
    text_add(out, text_span(&reply->text));
    if (reply->object->parts.leasing && comes_from_spirula(request->ask.head)) {
        int64_t now_ms = request->client->now_ms;
        struct cache *cache = request->worker->shared.cache;
        lease_field_add(out,
                        cache_pass_on_lease(cache, reply->object, &request->ask, now_ms) - now_ms);
    }
    /* Age says that a response is not first-hand. One that is keeps the Age that it came with. */
    if (!reply->collapsed && is_just_fetched(reply->provenance))
        return;
    text_add(out, SPAN("Age: "));
    text_add_number(out, object_age_ms(reply->object, request->client->now_ms) / 1000);
    text_add(out, SPAN("\r\n"));
}

static struct span forward_reason(const struct request *request)
{
    enum http_method method = request->ask.head->method;
    if (request->passes)
        return method == METHOD_GET || method == METHOD_HEAD ? SPAN("bypass") : SPAN("method");
    if (request->reply.provenance == PROVENANCE_COMPLETED)
        return SPAN("partial");
    if (request->ask.directives.no_cache)
        return SPAN("request");
    if (request->reply.provenance > PROVENANCE_FETCHED)
        return SPAN("stale");
    return request->selector.variant_id ? SPAN("vary-miss") : SPAN("uri-miss");
}

static void add_cache_status(const struct request *request, struct text *out)
{
    static const char *const details[] = {
        [TIER_MEMORY] = "memory", [TIER_DISK] = "disk",     [TIER_SIBLING] = "sibling",
        [TIER_ISCSI] = "iscsi",   [TIER_PARENT] = "parent", [TIER_ORIGIN] = "origin",
    };
    const struct reply *reply = &request->reply;
    text_add(out, SPAN("Cache-Status: "));
    text_add(out, text_span(&reply->upstream_cache_status));
    text_add(out, text_span(&request->worker->shared.identity->cache_name));
    if (reply->provenance == PROVENANCE_STORED && reply->tier <= TIER_DISK) {
        text_add(out, SPAN("; hit"));
    } else {
        text_add(out, SPAN("; fwd="));
        text_add(out, forward_reason(request));
        if (reply->upstream_status && reply->upstream_status != reply->status)
            text_format(out, "; fwd-status=%u", reply->upstream_status);
        if (reply->collapsed)
            text_add(out, SPAN("; collapsed"));
    }
    text_add(out, SPAN("; detail="));
    text_add(out, span_of(details[reply->tier]));
    text_add(out, SPAN("\r\n"));
}

static void add_framing(struct request *request, struct text *out)
{
    const struct http_head *head = request->ask.head;
    bool is_old_client = !request->parsed || head->minor_version == 0;
    bool may_have_body = http_status_has_body(request->reply.status);
    if (may_have_body && request->reply.length != LENGTH_UNKNOWN) {
        text_add(out, SPAN("Content-Length: "));
        text_add_number(out, request->reply.length);
        text_add(out, SPAN("\r\n"));
    } else if (may_have_body && head->method != METHOD_HEAD) {
        request->sender.chunked = !is_old_client;
        request->keep_alive &= !is_old_client;
        if (request->sender.chunked)
            text_add(out, SPAN("Transfer-Encoding: chunked\r\n"));
    }
    if (!request->keep_alive)
        text_add(out, SPAN("Connection: close\r\n"));
    else if (is_old_client)
        text_add(out, SPAN("Connection: keep-alive\r\n"));
}

void request_write_head(struct request *request)
{
    const struct reply *reply = &request->reply;
    struct text *out = &request->sender.text;
    size_t start = out->len;
    if (reply->kind == REPLY_OBJECT) {
        add_object_head(request, out);
    } else if (request->wants_filler) {
        filler_answer_begin(out, request->settings->config->client_timeout);
    } else if (reply->kind == REPLY_OWN_PAGE) {
        add_status_line(out, reply->status);
        http_add_date_field(out, clock_wall_ms() / 1000);
        http_add_field(out, SPAN("Content-Type"), span_of(reply->own_type));
        if (reply->status == 307) /* the page is the URL */
            http_add_field(out, SPAN("Location"), text_span(&reply->text));
        if (reply->status == 503)
            text_add(out, SPAN("Retry-After: 5\r\n"));
        text_add(out, SPAN("Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"));
    } else {
        text_add(out, text_span(&reply->text));
    }
    if (request->mirror && (reply->kind == REPLY_OBJECT || reply->kind == REPLY_RELAY))
        request_localise_head(request, start);
    if ((reply->kind == REPLY_OBJECT || reply->kind == REPLY_RELAY) &&
        http_has(request->ask.head, FIELD_VIA) && comes_from_spirula(request->ask.head))
        fetched_field_add(out, reply->kind == REPLY_OBJECT ? reply->object->parts.fetched_with
                                                           : reply->fetched_with);
    if (!request->wants_filler)
        text_add(out, text_span(&request->worker->shared.identity->via_field));
    if (reply->kind != REPLY_OWN_PAGE)
        add_cache_status(request, out);
    if (reply->kind != REPLY_TUNNEL)
        add_framing(request, out);
    text_add(out, SPAN("\r\n"));
}
