#include "proxy/status/admin.h"

#include "base/net/socket.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/keyvalq_struct.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <sys/queue.h>

#define MAX_HEAD_SIZE (16 * KIB)
#define VISIT_LIMIT_MS 10000
#define ACCEPT_PAUSE_MS 250
#define CONTENT_POLICY                                                                             \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "                    \
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "            \
    "require-trusted-types-for 'script'"
#define HTTP_FORBIDDEN 403
#define HTTP_MISDIRECTED 421

/* One connection. evhttp bounds neither their number nor their whole duration, so we do. */
struct visit {
    TAILQ_ENTRY(visit) link;
    struct admin *admin;
    struct bufferevent *stream; /* with a reference of our own */
    struct event *deadline;
};

struct admin {
    struct evhttp *http;
    struct evconnlistener *listener;
    struct event *accept_retry;
    TAILQ_HEAD(, visit) visits;
    size_t visit_count;
    bool on_loopback;
    struct span via_mark;
    const struct admin_page *pages;
    void *context;
};

static void visit_free(struct visit *visit)
{
    TAILQ_REMOVE(&visit->admin->visits, visit, link);
    visit->admin->visit_count--;
    event_free(visit->deadline);
    bufferevent_decref(visit->stream);
    free(visit);
}

static struct visit *visit_of(struct admin *admin, struct evhttp_connection *connection)
{
    struct visit *visit;
    TAILQ_FOREACH (visit, &admin->visits, link)
        if (visit->stream == evhttp_connection_get_bufferevent(connection))
            break;
    return visit;
}

static void on_close(struct evhttp_connection *connection, void *admin)
{
    struct visit *visit = visit_of(admin, connection);
    if (visit)
        visit_free(visit);
}

static void cut_short(struct visit *visit)
{
    bufferevent_trigger_event(visit->stream, BEV_EVENT_READING | BEV_EVENT_TIMEOUT,
                              BEV_TRIG_DEFER_CALLBACKS);
    visit_free(visit);
}

static void on_deadline(UNUSED evutil_socket_t fd, UNUSED short what, void *visit)
{
    cut_short(visit);
}

static struct bufferevent *on_connection(struct event_base *base, void *argument)
{
    struct admin *admin = argument;
    if (admin->visit_count == ADMIN_MAX_CONNECTIONS)
        cut_short(TAILQ_FIRST(&admin->visits));
    struct visit *visit = must_zalloc(sizeof *visit);
    visit->admin = admin;
    visit->stream = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    bufferevent_incref(visit->stream);
    bufferevent_setwatermark(visit->stream, EV_READ, 0, 2 * MAX_HEAD_SIZE);
    visit->deadline = evtimer_new(base, on_deadline, visit);
    timer_start(visit->deadline, VISIT_LIMIT_MS);
    TAILQ_INSERT_TAIL(&admin->visits, visit, link);
    admin->visit_count++;
    return visit->stream;
}

static void reply(struct admin *admin, struct evhttp_request *request, int status,
                  const struct admin_page *page)
{
    if (evhttp_request_get_command(request) != EVHTTP_REQ_HEAD) {
        struct text body = {0};
        if (page->write)
            page->write(admin->context, &body);
        struct span content = page->write ? text_span(&body) : page->content;
        evbuffer_add(evhttp_request_get_output_buffer(request), content.at, content.len);
        text_free(&body);
    }
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Content-Type", page->content_type);
    evhttp_add_header(headers, "Content-Security-Policy", CONTENT_POLICY);
    evhttp_add_header(headers, "X-Content-Type-Options", "nosniff");
    evhttp_add_header(headers, "Cache-Control", "no-store");
    evhttp_add_header(headers, "Connection", "close");
    evhttp_connection_set_closecb(evhttp_request_get_connection(request), on_close, admin);
    evhttp_send_reply(request, status, status == HTTP_MISDIRECTED ? "Misdirected Request" : NULL,
                      NULL);
}

static void refuse(struct admin *admin, struct evhttp_request *request, int status, struct span why)
{
    reply(admin, request, status,
          &(struct admin_page){.content_type = ADMIN_PLAIN_TEXT, .content = why});
}

/* A web site that points its own name at loopback (DNS rebinding) could read these pages through
 * a visitor's browser. That browser sends the site's name. Any port will do, for tunnels. */
static bool is_safe_host(const char *field)
{
    struct span host;
    uint16_t port = 0;
    return !field || (split_host_port(span_of(field), &host, &port) &&
                      (span_equal_nocase(host, SPAN("localhost")) ||
                       address_from_ip(host, port, &(struct address){0})));
}

/* A child leaves a name to its parent, which cannot know that it leads back to the child. */
static bool has_come_back(const struct admin *admin, struct evhttp_request *request)
{
    const struct evkeyval *field;
    bool has_left = false;
    TAILQ_FOREACH (field, evhttp_request_get_input_headers(request), next) {
        if (!admin->via_mark.len || !span_equal_nocase(span_of(field->key), SPAN("Via")))
            continue;
        struct span value = span_of(field->value);
        if (has_left)
            return true;
        has_left = span_contains(value, admin->via_mark);
        if (has_left && !span_ends_with(value, admin->via_mark))
            return true;
    }
    return false;
}

static void on_request(struct evhttp_request *request, void *argument)
{
    struct admin *admin = argument;
    const char *host = evhttp_find_header(evhttp_request_get_input_headers(request), "Host");
    struct span path = span_of(evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request)));
    const struct admin_page *page = admin->pages;
    while (page->path && !span_equal(path, span_of(page->path)))
        page++;
    const char *outage = page->outage ? page->outage(admin->context) : NULL;

    if (admin->on_loopback && !is_safe_host(host))
        refuse(admin, request, HTTP_MISDIRECTED,
               SPAN("This admin port is on loopback: ask for it by IP address or as localhost.\n"));
    else if (has_come_back(admin, request))
        refuse(admin, request, HTTP_FORBIDDEN,
               SPAN("The URL leads to this cache's own admin port.\n"));
    else if (!page->path)
        refuse(
            admin, request, HTTP_NOTFOUND,
            SPAN("This is Spirula's admin port. It serves /, /status, /metrics and /healthz.\n"));
    else if (outage)
        refuse(admin, request, HTTP_SERVUNAVAIL, span_of(outage));
    else
        reply(admin, request, HTTP_OK, page);
}

/* Out of descriptors, the listener stays readable, and would spin. */
static void pause_accepting(struct evconnlistener *listener, UNUSED void *http)
{
    evconnlistener_disable(listener);
}

static void resume_accepting(UNUSED evutil_socket_t fd, UNUSED short what, void *listener)
{
    evconnlistener_enable(listener);
}

struct admin *admin_new(struct loop *loop, const struct address *address,
                        const struct admin_page *pages, void *context, struct error *error)
{
    int fd = socket_listen(address, error);
    if (fd < 0) {
        fail(error, "admin_listen: %s", error->text);
        return NULL;
    }
    struct event_base *base = loop_base(loop);
    struct admin *admin = must_alloc(sizeof *admin);
    *admin = (struct admin){.http = evhttp_new(base),
                            .on_loopback = address_is_loopback(address),
                            .pages = pages,
                            .context = context};
    TAILQ_INIT(&admin->visits);
    evhttp_set_allowed_methods(admin->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(admin->http, MAX_HEAD_SIZE);
    evhttp_set_max_body_size(admin->http, 0);
    evhttp_set_bevcb(admin->http, on_connection, admin);
    evhttp_set_gencb(admin->http, on_request, admin);

    admin->listener =
        evconnlistener_new(base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd);
    evhttp_bind_listener(admin->http, admin->listener);
    evconnlistener_set_error_cb(admin->listener, pause_accepting);
    /* Periodic, because evhttp leaves the error callback no way to reach `admin`. */
    admin->accept_retry = event_new(base, -1, EV_PERSIST, resume_accepting, admin->listener);
    timer_start(admin->accept_retry, ACCEPT_PAUSE_MS);
    return admin;
}

struct address admin_address(const struct admin *admin)
{
    return socket_local_address(evconnlistener_get_fd(admin->listener));
}

void admin_free(struct admin *admin)
{
    event_free(admin->accept_retry);
    evhttp_free(admin->http);
    struct visit *next;
    for (struct visit *visit = TAILQ_FIRST(&admin->visits); visit; visit = next) {
        next = TAILQ_NEXT(visit, link);
        visit_free(visit);
    }
    free(admin);
}

void admin_refuse_returning(struct admin *admin, struct span via_mark)
{
    admin->via_mark = via_mark;
}
