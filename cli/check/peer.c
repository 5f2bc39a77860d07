#include "cli/check/peer.h"

#include "cli/common/verdict.h"
#include "proxy/upstream/upstreams.h"

/* No cache has it, and none may fetch it. */
#define QUESTION                                                                                   \
    "GET http://check.spirula.invalid/ HTTP/1.1\r\nHost: check.spirula.invalid\r\n"                \
    "Cache-Control: only-if-cached\r\n"

struct name_probe {
    struct probe probe;
    struct lookup *lookup;
    struct resolution *resolution;
};

static void on_resolved(void *context, const struct resolution *resolution)
{
    struct name_probe *name = context;
    name->lookup = NULL;
    *name->resolution = *resolution;
    probe_end(&name->probe, resolution->failure);
}

bool check_name(struct checker *checker, const char *kind, const char *host,
                struct resolution *resolution)
{
    struct name_probe name = {.probe = {.checker = checker}, .resolution = resolution};
    name.lookup = resolver_lookup(checker->upstreams->resolver, host, 0, on_resolved, &name);
    bool resolved = probe_await(&name.probe);
    if (name.lookup)
        lookup_cancel(name.lookup);
    char ip[ADDRESS_TEXT_SIZE];
    if (!resolved)
        report_failure(checker,
                       "%s %s, name: %s. Correct the section's title, or give it the address", kind,
                       host, name.probe.cause.text);
    else if (strcmp(host, address_format_ip(&resolution->addresses[0], ip)) != 0)
        report_ok("%s %s, name: %s", kind, host, ip);
    return resolved;
}

struct proxy_probe {
    struct probe probe;
    unsigned status;
    char page[4 * KIB];
    size_t page_size;
};

static void on_interim(UNUSED void *context, UNUSED const struct http_head *response)
{
}

static void on_head(void *context, const struct http_head *response, UNUSED uint64_t length)
{
    ((struct proxy_probe *)context)->status = response->status;
}

static size_t body_room(void *context, char **room)
{
    struct proxy_probe *proxy = context;
    *room = proxy->page + proxy->page_size;
    return sizeof proxy->page - proxy->page_size;
}

static void on_end(void *context)
{
    probe_end(&((struct proxy_probe *)context)->probe, NULL);
}

static void on_body(void *context, size_t size, UNUSED bool last)
{
    struct proxy_probe *proxy = context;
    proxy->page_size += size;
    if (proxy->page_size == sizeof proxy->page)
        on_end(proxy);
}

static void on_failure(void *context, UNUSED enum exchange_failure failure, const char *cause)
{
    const char *after_address = strstr(cause, ": ");
    probe_end(&((struct proxy_probe *)context)->probe, after_address ? after_address + 2 : cause);
}

static const char *remedy_for(struct proxy_probe *proxy)
{
    if (!proxy->probe.succeeded) /* a failure of TLS that names an option is its own remedy */
        return strstr(proxy->probe.cause.text, "secret_file") ||
                       strstr(proxy->probe.cause.text, "tls = no")
                   ? ""
                   : OPEN_THE_PORT "http_port";
    if (proxy->status == 504)
        return NULL;
    fail(&proxy->probe.cause, "%u %s", proxy->status, http_reason(proxy->status));
    add_cause_from_page((struct span){proxy->page, proxy->page_size}, &proxy->probe.cause);
    return proxy->status == 403 ? "Add this host to its allow_clients"
                                : "A proxy would answer 504; see that http_port is its proxy's";
}

void check_proxy(struct checker *checker, const char *kind, struct hop hop)
{
    static const struct exchange_events events = {on_interim, on_head,    body_room, on_body,
                                                  on_end,     on_failure, NULL};
    struct proxy_probe proxy = {.probe = {.checker = checker}};
    struct exchange_request request = {.hop = hop, .method = METHOD_GET, .head = SPAN(QUESTION)};
    request.hop.trusted = true;
    struct exchange *exchange = exchange_start(checker->upstreams, &request, &events, &proxy);
    probe_await(&proxy.probe);
    exchange_close(exchange);
    const char *remedy = remedy_for(&proxy);
    struct span cause = span_of(proxy.probe.cause.text);
    cause.len -= span_ends_with(cause, SPAN("."));
    if (remedy)
        report_failure(checker, "%s %.*s, HTTP port %u: %.*s%s%s", kind, SPAN_ARGS(hop.host),
                       hop.port, SPAN_ARGS(cause), *remedy ? ". " : "", remedy);
    else
        report_ok("%s %.*s, HTTP port %u: it serves this host", kind, SPAN_ARGS(hop.host),
                  hop.port);
}
