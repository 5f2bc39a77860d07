/* A request to a mirror site: its way to the origin's URL, and its reply's way back. */
#include "proxy/client/request.h"

#include "base/metrics/counters.h"
#include "proxy/http/fields.h"
#include "proxy/http/stored_head.h"

#include <assert.h>
#include <string.h>

/* Ends the query of a URL to which a sibling has sent its client. */
#define REDIRECT_MARK "spirula-redirected"

static const struct mirrors *mirrors_of(const struct request *request)
{
    return &request->settings->mirrors;
}

static const struct http_problem *find_local_url(struct request *request)
{
    struct ask *ask = &request->ask;
    struct text *scratch = &ask->url;
    text_add(scratch,
             stream_is_secure(request->client->stream) ? SPAN("https://") : SPAN("http://"));
    struct span host = http_get(ask->head, FIELD_HOST);
    static const struct http_problem bad_host = {400, "The Host field is missing or malformed."};
    if (!host.len || span_contains(host, SPAN("/")) || span_contains(host, SPAN("?")) ||
        span_contains(host, SPAN("#"))) {
        scratch->len = 0;
        return &bad_host;
    }
    text_add(scratch, host);
    text_add(scratch, ask->head->target);
    const struct http_problem *problem = url_normalise(text_span(scratch), &ask->local_url);
    scratch->len = 0;
    return problem;
}

/* Links can be found only in a body that is not compressed. */
static void ask_for_identity(struct ask *ask)
{
    struct text raw = {0};
    const struct http_head *head = ask->head;
    text_format(&raw, "%.*s %.*s HTTP/1.%u\r\n", SPAN_ARGS(head->method_name),
                SPAN_ARGS(head->target), head->minor_version);
    for (size_t i = 0; i < head->field_count; i++) {
        if (head->fields[i].id == FIELD_ACCEPT_ENCODING)
            continue;
        text_add(&raw, head->fields[i].name);
        text_add_char(&raw, ':');
        text_add(&raw, head->fields[i].value);
        text_add_char(&raw, '\n');
    }
    text_add_char(&raw, '\n');
    text_free(&ask->raw);
    ask->raw = raw;
    const struct http_problem *problem = ask_parse(ask);
    assert(!problem);
}

static bool remove_redirect_mark(struct text *url)
{
    size_t size = sizeof REDIRECT_MARK; /* with the separator before it */
    if (url->len < size)
        return false;
    struct span end = span_skip(text_span(url), url->len - size);
    if (!span_equal(end, SPAN("?" REDIRECT_MARK)) && !span_equal(end, SPAN("&" REDIRECT_MARK)))
        return false;
    url->len -= size;
    return true;
}

/* A redirect must not cost a client its TLS or its credentials. */
static bool can_follow_redirect(const struct request *request)
{
    return !stream_is_secure(request->client->stream) &&
           http_credentials(request->ask.head) == CREDENTIALS_NONE;
}

enum request_step request_redirect_to_sibling(struct request *request, struct span authority)
{
    struct span path = url_split(text_span(&request->ask.local_url)).path;
    struct text location = {0};
    text_format(&location, "http://%.*s%.*s%c" REDIRECT_MARK, SPAN_ARGS(authority), SPAN_ARGS(path),
                span_contains(path, SPAN("?")) ? '&' : '?');
    count(COUNTER_SIBLING_REDIRECTS);
    enum request_step step = request_redirect(request, text_span(&location));
    text_free(&location);
    return step;
}

const struct http_problem *request_resolve_url(struct request *request)
{
    static const struct http_problem no_mirror = {
        404, "No mirror site has this address. To use this cache as a proxy, set it as one in "
             "your client."};
    static const struct http_problem leaves_mirror = {400, "The path has a dot segment."};
    struct ask *ask = &request->ask;
    bool as_proxy = *ask->head->target.at != '/';
    if (as_proxy && !mirrors_of(request)->count)
        return url_normalise(ask->head->target, &ask->url);
    const struct http_problem *problem =
        as_proxy ? url_normalise(ask->head->target, &ask->local_url) : find_local_url(request);
    if (problem)
        return problem;
    bool first_stop = !as_proxy && !remove_redirect_mark(&ask->local_url);
    struct url local = url_split(text_span(&ask->local_url));
    request->mirror = mirror_for_local(mirrors_of(request), &local, as_proxy);
    if (!request->mirror && !as_proxy)
        return &no_mirror;
    if (!request->mirror) {
        text_add(&ask->url, text_span(&ask->local_url));
        return NULL;
    }
    request->may_redirect =
        request->mirror->config->redirect_to_sibling && first_stop && can_follow_redirect(request);
    mirror_add_origin_url(request->mirror, &local, &ask->url);
    if (url_has_dot_segment(url_split(text_span(&ask->url)).path))
        return &leaves_mirror;
    if (request->mirror->config->rewrite_links && http_has(ask->head, FIELD_ACCEPT_ENCODING))
        ask_for_identity(ask);
    return NULL;
}

/* A /PATH mirror answers to any name, so a page's path decides. The path "/" tells nothing, as
 * every other site has it too, and nor does any path for a client that uses us as its proxy. */
static const struct mirror *mirror_of_page(const struct request *request, const struct url *page)
{
    bool as_proxy = *request->ask.head->target.at != '/';
    const struct mirror *mirror = mirror_for_local(mirrors_of(request), page, as_proxy);
    if (!mirror || mirror->host.len || mirror->path.len > 1)
        return mirror;
    struct url local = url_split(text_span(&request->ask.local_url));
    return span_equal(local.host, page->host) ? mirror : NULL;
}

bool request_resolve_referrer(const struct request *request, struct span referrer, struct text *url)
{
    bool is_url = *referrer.at == '/' && request->ask.local_url.len
                      ? url_resolve(text_span(&request->ask.local_url), referrer, url)
                      : !url_normalise(referrer, url);
    if (!is_url || !mirrors_of(request)->count)
        return is_url;
    struct text local_url = *url;
    remove_redirect_mark(&local_url);
    struct url page = url_split(text_span(&local_url));
    const struct mirror *mirror = mirror_of_page(request, &page);
    if (mirror) {
        *url = (struct text){0};
        mirror_add_origin_url(mirror, &page, url);
        text_free(&local_url);
    }
    return true;
}

bool request_rewrites_links(const struct request *request, struct span content_type)
{
    return request->mirror && request->mirror->config->rewrite_links &&
           has_rewritable_links(content_type);
}

static void add_local_location(const struct request *request, const struct url *local,
                               struct span location, struct text *out)
{
    struct text target = {0};
    text_add(out, SPAN("Location: "));
    if (url_resolve(text_span(&request->ask.url), location, &target)) {
        const struct mirror *mirror =
            mirror_for_link(mirrors_of(request), text_span(&target), local);
        if (mirror)
            mirror_add_local_base(mirror, local, out);
        text_add(out, span_skip(text_span(&target), mirror ? mirror->origin.len : 0));
        const char *fragment = memchr(location.at, '#', location.len);
        location = span_skip(location, fragment ? (size_t)(fragment - location.at) : location.len);
    }
    text_add(out, location);
    text_add(out, SPAN("\r\n"));
    text_free(&target);
}

void request_localise_head(struct request *request, size_t head_start)
{
    struct reply *reply = &request->reply;
    struct text *out = &request->sender.text;
    if (!request->mirror->config->rewrite_links && reply->status / 100 != 3 && reply->status != 201)
        return;
    struct text original = {0};
    struct http_head head;
    text_add(&original, span_skip(text_span(out), head_start));
    if (stored_head_parse(text_span(&original), &head)) {
        struct url local = url_split(text_span(&request->ask.local_url));
        struct span location = http_get(&head, FIELD_LOCATION);
        struct span etag = http_get(&head, FIELD_ETAG);
        bool rewrites = reply->status == 200 && !http_has(&head, FIELD_CONTENT_ENCODING) &&
                        request_rewrites_links(request, http_get(&head, FIELD_CONTENT_TYPE));
        bool weakens = rewrites && span_starts_with(etag, SPAN("\""));
        out->len = head_start;
        http_add_status_line(out, head.status, head.reason);
        http_copy_fields(out, &head,
                         FIELD_BIT(FIELD_LOCATION) | (weakens ? FIELD_BIT(FIELD_ETAG) : 0));
        if (location.len)
            add_local_location(request, &local, location, out);
        if (weakens)
            text_format(out, "ETag: W/%.*s\r\n", SPAN_ARGS(etag));
        if (rewrites) {
            reply->length = LENGTH_UNKNOWN;
            request->sender.rewriter = link_rewriter_new(mirrors_of(request), &local);
        }
    }
    text_free(&original);
}
