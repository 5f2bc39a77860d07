#include "proxy/status/status.h"

#include "base/clock.h"
#include "base/config/table.h"
#include "base/log.h"
#include "base/metrics/metrics.h"
#include "proxy/cache/cache.h"
#include "proxy/status/admin.h"
#include "proxy/status/history.h"
#include "proxy/status/overview.h"
#include "proxy/worker/top_sites.h"

#include <stdlib.h>
#include <unistd.h>

#define SAMPLE_MS 1000
#define JSON_TYPE "application/json"

/* The files in page/, by way of embed.cmake. */
static const unsigned char page_html[] = {
#include "index.html.inc"
};
static const unsigned char page_style[] = {
#include "page.css.inc"
};
static const unsigned char page_script[] = {
#include "page.js.inc"
};
static const unsigned char page_icon[] = {
#include "icon.svg.inc"
};

struct status {
    const struct node *node;
    status_members *members;
    status_outage *outage;
    void *context;
    int64_t started_ms;
    struct admin *admin; /* or NULL */
    struct event *sampler;
    struct history history;
};

/* Asking also brings the gauge up to date with the schedule. */
static uint64_t wan_rate_in_force(const struct node *node)
{
    return wan_rate_now(engine_cache(node->engine)->wan_rate);
}

static json_t *wan_rate_status(const struct node *node)
{
    uint64_t bytes_per_s = wan_rate_in_force(node);
    return bytes_per_s ? json_integer((json_int_t)bytes_per_s) : json_null();
}

static json_t *make_status(const struct status *status)
{
    const struct node *node = status->node;
    json_int_t uptime_s = (clock_steady_ms() - status->started_ms) / 1000;
    json_t *json = json_pack("{ss ss ss si sI sb}", "name", node->config->name, "role",
                             role_name(node->config->role), "version", SPIRULA_VERSION, "pid",
                             getpid(), "uptime_s", uptime_s, "ready", false);
    json_object_set_new(json, "ready", json_boolean(status->members(status->context, json)));
    json_object_set_new(json, "memory_size", json_integer((json_int_t)node->config->memory_size));
    if (node->config->role == ROLE_CHILD)
        json_object_set_new(json, "wan_rate", wan_rate_status(node));
    json_object_set_new(json, "delayed", engine_delayed_status(node->engine));
    json_object_set_new(json, "top_sites", top_sites_json());
    json_object_set_new(json, "counters", metrics_json());
    return json;
}

static void sample(struct status *status)
{
    struct traffic totals = traffic_so_far();
    history_record(&status->history, clock_steady_ms(), &totals);
}

static void on_sample_timer(UNUSED evutil_socket_t fd, UNUSED short what, void *status)
{
    sample(status);
}

static int add_json_part(const char *part, size_t len, void *body)
{
    text_add(body, (struct span){part, len});
    return 0;
}

/* Takes the reference. */
static void add_json(struct text *body, json_t *json, size_t layout)
{
    json_dump_callback(json, add_json_part, body, layout | STATUS_JSON_FLAGS);
    text_add_char(body, '\n');
    json_decref(json);
}

static void write_status(void *status, struct text *body)
{
    add_json(body, make_status(status), JSON_INDENT(2));
}

static void write_overview(void *argument, struct text *body)
{
    struct status *status = argument;
    json_t *facts = make_status(status);
    json_t *overview = overview_of(facts);
    json_decref(facts);
    sample(status);
    json_object_set_new(overview, "history", history_json(&status->history));
    add_json(body, overview, JSON_COMPACT);
}

static void write_metrics(void *argument, struct text *body)
{
    const struct status *status = argument;
    wan_rate_in_force(status->node);
    metrics_add_prometheus(body);
}

static const char *health_outage(void *argument)
{
    const struct status *status = argument;
    return status->outage(status->context);
}

#define FILE_CONTENT(bytes) .content = {(const char *)(bytes), sizeof(bytes)}

static const struct admin_page pages[] = {
    {"/", "text/html; charset=utf-8", FILE_CONTENT(page_html)},
    {"/page.css", "text/css; charset=utf-8", FILE_CONTENT(page_style)},
    {"/page.js", "text/javascript; charset=utf-8", FILE_CONTENT(page_script)},
    {"/icon.svg", "image/svg+xml", FILE_CONTENT(page_icon)},
    {"/overview", JSON_TYPE, .write = write_overview},
    {"/status", JSON_TYPE, .write = write_status},
    {"/metrics", "text/plain; version=0.0.4; charset=utf-8", .write = write_metrics},
    {"/healthz", ADMIN_PLAIN_TEXT, .content = {"ok\n", 3}, .outage = health_outage},
    {0},
};

struct status *status_open(const struct node *node, status_members *members, status_outage *outage,
                           void *context, struct error *error)
{
    struct status *status = must_alloc(sizeof *status);
    *status = (struct status){node, members, outage, context, .started_ms = clock_steady_ms()};
    const struct address *address = &node->config->admin_listen;
    if (address->any.sa_family == AF_UNSPEC)
        return status;
    status->admin = admin_new(node->loop, address, pages, status, error);
    if (!status->admin) {
        free(status);
        return NULL;
    }
    history_init(&status->history, status->started_ms);
    status->sampler = event_new(loop_base(node->loop), -1, EV_PERSIST, on_sample_timer, status);
    timer_start(status->sampler, SAMPLE_MS);
    return status;
}

void status_begin(const struct status *status)
{
    if (!status->admin)
        return;
    admin_refuse_returning(status->admin, engine_via_mark(status->node->engine));
    char text[ADDRESS_TEXT_SIZE];
    struct address address = admin_address(status->admin);
    log_info("status at http://%s/", address_format(&address, text));
}

void status_close(struct status *status)
{
    if (status->admin) {
        event_free(status->sampler);
        admin_free(status->admin);
    }
    free(status);
}
