#include "cli/prefetch/load.h"

#include "proxy/http/fields.h"

#define MAX_REDIRECTS 8
#define PAGE_SIZE_KEPT (4 * KIB)

static char sink[256 * KIB];

static void send_request(struct load *load);

static void close_exchange(struct load *load)
{
    if (load->exchange)
        exchange_close(load->exchange);
    load->exchange = NULL;
}

static void finish(struct load *load, enum verdict verdict)
{
    close_exchange(load);
    load->verdict = verdict;
    load->route->on_done(load);
}

/* A client would tunnel to any other https URL, past the cache. */
static bool can_be_served(struct load *load)
{
    const struct mirrors *mirrors = load->route->mirrors;
    struct url url = url_split(text_span(&load->url));
    if (!url.secure || !mirrors || mirror_for_origin(mirrors, text_span(&load->url)) ||
        mirror_for_local(mirrors, &url, true))
        return true;
    load->verdict = VERDICT_UNCACHEABLE;
    return fail(&load->cause,
                "%shttps is cached only for a mirror site, and none has the origin https://%.*s/",
                load->redirect_count ? "after a redirect: " : "", SPAN_ARGS(url.authority));
}

static bool take_redirect(struct load *load, const struct http_head *response)
{
    struct text next = {0};
    if (response->status / 100 != 3 || !http_has(response, FIELD_LOCATION) ||
        !url_resolve(text_span(&load->url), http_get(response, FIELD_LOCATION), &next)) {
        text_free(&next);
        return false;
    }
    text_free(&load->url);
    load->url = next;
    load->redirect_count++;
    load->phase = LOAD_READING_REDIRECT;
    return true;
}

static void on_interim(UNUSED void *context, UNUSED const struct http_head *response)
{
}

static void on_head(void *context, const struct http_head *response, uint64_t length)
{
    struct load *load = context;
    if (load->phase == LOAD_ASKING_IF_KEPT) {
        finish(load, response->status / 100 == 2 ? VERDICT_LOADED : VERDICT_UNCACHEABLE);
        return;
    }
    if (take_redirect(load, response))
        return;
    load->length = length;
    load->varies = http_has(response, FIELD_VARY);
    load->verdict = verdict_of(response, &load->cause);
    if (load->verdict == VERDICT_UNCACHEABLE)
        finish(load, VERDICT_UNCACHEABLE); /* its body would cross the WAN for nothing */
}

static size_t body_room(void *context, char **room)
{
    const struct load *load = context;
    *room = sink;
    return MIN(sizeof sink, load->route->allowance);
}

static void on_body(void *context, size_t size, UNUSED bool last)
{
    struct load *load = context;
    load->route->allowance -= MIN(size, load->route->allowance);
    load->route->bytes += size;
    load->received += size;
    if (load->verdict == VERDICT_FAILED)
        text_add(&load->page, (struct span){sink, MIN(size, PAGE_SIZE_KEPT - load->page.len)});
}

static void follow_redirect(struct load *load)
{
    if (load->redirect_count > MAX_REDIRECTS) {
        fail(&load->cause, "more than %d redirects", MAX_REDIRECTS);
        finish(load, VERDICT_FAILED);
    } else if (can_be_served(load)) {
        load->phase = LOAD_READING;
        send_request(load);
    } else {
        finish(load, load->verdict);
    }
}

static void on_end(void *context)
{
    struct load *load = context;
    if (load->phase == LOAD_READING_REDIRECT) {
        follow_redirect(load);
    } else if (load->verdict == VERDICT_DOUBTFUL) {
        load->phase = LOAD_ASKING_IF_KEPT;
        send_request(load);
    } else {
        add_cause_from_page(text_span(&load->page), &load->cause);
        finish(load, load->verdict);
    }
}

static void on_failure(void *context, enum exchange_failure failure, const char *cause)
{
    struct load *load = context;
    load->node_is_unreachable = failure == EXCHANGE_UNREACHABLE;
    fail(&load->cause, "%s", cause);
    finish(load, VERDICT_FAILED);
}

static void send_request(struct load *load)
{
    static const struct exchange_events events = {on_interim, on_head,    body_room, on_body,
                                                  on_end,     on_failure, NULL};
    const struct load_route *route = load->route;
    bool asks = load->phase == LOAD_ASKING_IF_KEPT;
    struct span url = text_span(&load->url);
    struct text head = {0};
    text_format(&head, "%s %.*s HTTP/1.1\r\nHost: %.*s\r\n%.*s%s", asks ? "HEAD" : "GET",
                SPAN_ARGS(url), SPAN_ARGS(url_split(url).authority), SPAN_ARGS(route->fields),
                asks ? "Cache-Control: only-if-cached\r\n" : "");
    struct exchange_request request = {
        .hop = route->node, .method = asks ? METHOD_HEAD : METHOD_GET, .head = text_span(&head)};
    close_exchange(load);
    load->length = LENGTH_UNKNOWN;
    load->received = 0;
    load->exchange = exchange_start(route->upstreams, &request, &events, load);
    text_free(&head);
}

bool load_start(struct load *load)
{
    text_free(&load->page);
    *load = (struct load){.route = load->route, .url = load->url};
    if (!can_be_served(load))
        return false;
    send_request(load);
    return true;
}

void load_release(struct load *load)
{
    close_exchange(load);
    text_free(&load->url);
    text_free(&load->page);
}
