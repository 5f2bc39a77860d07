/* The PURGE method. */
#include "proxy/client/request.h"

#include "proxy/cache/purge_job.h"
#include "proxy/http/fields.h"
#include "proxy/upstream/this_host.h"

#include <openssl/crypto.h>

bool request_is_purge(const struct request *request)
{
    const struct http_head *head = request->ask.head;
    return head->method == METHOD_OTHER && span_equal(head->method_name, SPAN("PURGE"));
}

static bool is_authorised(const struct request *request)
{
    struct span credentials = http_get(request->ask.head, FIELD_AUTHORIZATION);
    struct span token = span_of(request->worker->shared.token->text);
    if (span_equal_nocase(span_cut(&credentials, ' '), SPAN("Bearer")) &&
        credentials.len == token.len && CRYPTO_memcmp(credentials.at, token.at, token.len) == 0)
        return true;
    /* Another proxy's address says nothing of who asked it. Nor does this host's on https_listen,
     * to which any client can open a tunnel. */
    const struct stream *stream = request->client->stream;
    return !http_has(request->ask.head, FIELD_VIA) &&
           networks_contain(&request->settings->config->allow_purge, stream_remote(stream)) &&
           !(stream_is_secure(stream) && may_be_this_host(stream_remote(stream)));
}

static struct span scope_of(const struct http_head *head)
{
    for (size_t i = 0; i < head->field_count; i++) {
        if (span_equal_nocase(head->fields[i].name, SPAN("Purge-Scope")))
            return head->fields[i].value;
    }
    return SPAN("url");
}

enum request_step request_begin_purge(struct request *request)
{
    struct ask *ask = &request->ask;
    if (!is_authorised(request)) {
        request->keep_alive = false;
        return request_refuse(request, 403,
                              "PURGE needs this node's token, or an address in allow_purge.");
    }
    const struct http_problem *problem = request_resolve_url(request);
    if (problem)
        return request_refuse(request, problem->status, "%s", problem->cause);
    struct span scope = scope_of(ask->head);
    bool by_prefix = span_equal_nocase(scope, SPAN("prefix"));
    if (!by_prefix && !span_equal_nocase(scope, SPAN("url")))
        return request_refuse(request, 400, "Purge-Scope must be url or prefix.");
    rules_shared_key(request->settings->rules, text_span(&ask->url), &ask->shared_key);
    if (ask_key(ask).len > PURGE_MAX_KEY)
        return request_refuse(request, 414, "The URL is too long to purge; purge a prefix of it.");
    request->purge =
        purge_start(request->worker->shared.cache->purger, by_prefix ? PURGE_PREFIX : PURGE_URL,
                    ask_key(ask), body_wakeup(&request->body));
    return REQUEST_AWAIT_PURGE;
}

enum request_step request_await_purge(struct request *request)
{
    bool succeeded;
    struct span report;
    if (!purge_job_result(request->purge, &succeeded, &report))
        return REQUEST_AWAIT_PURGE;
    text_format(&request->reply.text, "%s %.*s\n%.*s",
                succeeded ? "Purged" : "Not final:", SPAN_ARGS(ask_key(&request->ask)),
                SPAN_ARGS(report));
    return request_send_own(request, succeeded ? 200 : 503, "text/plain; charset=utf-8");
}
