/* Decides whether a request may go on, what URL it means, and whether the cache has a part in it.
 */
#include "proxy/client/request.h"

#include "proxy/core/filler.h"
#include "proxy/http/fields.h"
#include "proxy/http/url.h"
#include "proxy/upstream/destination.h"
#include "proxy/upstream/upload.h"

/* Only the origin can judge these (RFC 9111, 4.3.2). */
#define ORIGIN_CONDITIONS (FIELD_BIT(FIELD_IF_MATCH) | FIELD_BIT(FIELD_IF_UNMODIFIED_SINCE))

void request_reject(struct request *request, const struct http_problem *problem)
{
    request->keep_alive = false;
    request->step = request_refuse(request, problem->status, "%s", problem->cause);
}

void request_parse(struct request *request, struct span head)
{
    struct ask *ask = &request->ask;
    text_add(&ask->raw, head);
    const struct http_problem *problem = ask_parse(ask);
    request->parsed = !problem;
    if (!problem)
        problem = body_of_request(ask->head, &request->decoder);
    if (problem) {
        request_reject(request, problem);
        return;
    }
    /* What follows a CONNECT is not HTTP, even if it is refused. */
    request->keep_alive = ask->head->method != METHOD_CONNECT && http_keeps_alive(ask->head);
    request->runs_alone = (ask->head->method != METHOD_GET && ask->head->method != METHOD_HEAD) ||
                          !request->decoder.finished || http_wants_upgrade(ask->head);
    const struct client *client = request->client;
    size_t size;
    request->wants_filler = client->is_child && client->allowed && !client->over_limit &&
                            filler_size_of(ask->head, &size);
}

static bool has_been_here(const struct request *request)
{
    struct span mark = text_span(&request->worker->shared.identity->via_mark);
    struct member_walk walk = {.head = request->ask.head, .id = FIELD_VIA};
    for (struct span member; http_next_member(&walk, &member);) {
        if (span_ends_with(member, mark))
            return true;
    }
    return false;
}

static enum request_step admit_connect(struct request *request)
{
    struct ask *ask = &request->ask;
    struct url url;
    if (!url_parse_authority(ask->head->target, &url) || !request->decoder.finished)
        return request_refuse(request, 400, "CONNECT takes HOST:PORT, and no body.");
    text_add(&ask->url, ask->head->target);
    struct error cause;
    if (!destination_allows_url(request->settings->config, &url, DESTINATION_TUNNEL, &cause))
        return request_refuse(request, 403, "%s", cause.text);
    return REQUEST_LOOK_UP;
}

static enum request_step admit_url(struct request *request)
{
    struct ask *ask = &request->ask;
    const struct settings *settings = request->settings;
    const struct http_problem *problem = request_resolve_url(request);
    if (problem && request_asks_for_pac(request))
        return request_send_pac(request);
    if (problem)
        return request_refuse(request, problem->status, "%s", problem->cause);
    struct span url = text_span(&ask->url);
    struct url parts = url_split(url);
    struct error cause;
    if (!request->mirror &&
        !destination_allows_url(settings->config, &parts, DESTINATION_HTTP, &cause) &&
        !mirrors_trust(&settings->mirrors, url))
        return request_refuse(request, 403, "%s", cause.text);
    rules_shared_key(settings->rules, url, &ask->shared_key);
    request->passes = rules_forbid_caching(settings->rules, url);
    return REQUEST_LOOK_UP;
}

static bool ends_here(const struct http_head *head)
{
    uint64_t hops;
    if (head->method != METHOD_OPTIONS && head->method != METHOD_TRACE)
        return false;
    return span_equal(head->target, SPAN("*")) ||
           (span_to_number(http_get(head, FIELD_MAX_FORWARDS), &hops) && hops == 0);
}

static enum request_step accept_body(struct request *request)
{
    const struct http_head *head = request->ask.head;
    if (http_has(head, FIELD_EXPECT) && head->minor_version > 0) {
        if (!http_has_token(head, FIELD_EXPECT, SPAN("100-continue")))
            return request_refuse(request, 417, "The only expectation known is 100-continue.");
        text_add(&request->sender.text, SPAN("HTTP/1.1 100 Continue\r\n\r\n"));
    }
    request->upload =
        upload_new(request->worker->loop, request->decoder.length, request_on_wakeup, request);
    request->client->active_ms = request->client->now_ms;
    return REQUEST_LOOK_UP;
}

enum request_step request_admit(struct request *request)
{
    struct ask *ask = &request->ask;
    const struct client *client = request->client;
    if (request->wants_filler)
        return request_send_filler(request);
    if (request_is_purge(request))
        return request_begin_purge(request);
    if (!client->allowed || client->over_limit) {
        request->keep_alive = false;
        return client->allowed
                   ? request_refuse(request, 503, "The cache has reached max_connections.")
                   : request_refuse(request, 403, "Your address, %.*s, is not in allow_clients.",
                                    client->ip_size, client->ip);
    }
    if (http_has(ask->head, FIELD_VIA) && has_been_here(request))
        return request_refuse(request, 508, "The request has come back to this cache in a loop.");
    if (ends_here(ask->head))
        return request_refuse(request, ask->head->method == METHOD_OPTIONS ? 200 : 501,
                              "The request was meant for this cache itself.");
    enum request_step next =
        ask->head->method == METHOD_CONNECT ? admit_connect(request) : admit_url(request);
    if (next != REQUEST_LOOK_UP)
        return next;
    if (ask->head->method == METHOD_CONNECT || http_wants_upgrade(ask->head)) {
        request->counts_as_tunnel =
            account_take(client_account(request->client), RESOURCE_TUNNELS, 1);
        if (!request->counts_as_tunnel)
            return request_refuse_over_budget(request, RESOURCE_TUNNELS);
    }
    ask->directives = http_request_directives(ask->head);
    request->selector = selector_for(ask);
    request->passes |= request->runs_alone || (ask->head->present & ORIGIN_CONDITIONS);
    return request->decoder.finished ? REQUEST_LOOK_UP : accept_body(request);
}
