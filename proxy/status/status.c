#include "proxy/status/status.h"

#include "base/clock.h"
#include "base/config/table.h"
#include "base/log.h"
#include "base/metrics.h"
#include "proxy/daemon/admin.h"
#include "proxy/status/top_sites.h"

#include <stdlib.h>
#include <unistd.h>

struct status {
    const struct node *node;
    enum role role;
    status_members *members;
    void *context;
    int64_t started_ms;
    struct admin *admin; /* or NULL */
};

static json_t *make_status(void *argument)
{
    struct status *status = argument;
    const struct node *node = status->node;
    json_int_t uptime_s = (clock_steady_ms() - status->started_ms) / 1000;
    json_t *json = json_pack("{ss ss ss si sI sb}", "name", node->config->name, "role",
                             role_name(status->role), "version", SPIRULA_VERSION, "pid", getpid(),
                             "uptime_s", uptime_s, "ready", false);
    json_object_set_new(json, "ready", json_boolean(status->members(status->context, json)));
    json_object_set_new(json, "delayed", engine_delayed_status(node->engine));
    json_object_set_new(json, "top_sites", top_sites_json());
    json_object_set_new(json, "counters", metrics_json());
    return json;
}

struct status *status_open(const struct node *node, enum role role, status_members *members,
                           void *context, struct error *error)
{
    struct status *status = must_alloc(sizeof *status);
    *status = (struct status){node, role, members, context, .started_ms = clock_steady_ms()};
    const struct address *address = &node->config->admin_listen;
    if (address->any.sa_family == AF_UNSPEC)
        return status;
    status->admin = admin_new(node->loop, address, make_status, status, error);
    if (status->admin)
        return status;
    status_close(status);
    return NULL;
}

void status_announce(const struct status *status)
{
    if (!status->admin)
        return;
    char text[ADDRESS_TEXT_SIZE];
    struct address address = admin_address(status->admin);
    log_info("status at http://%s/status", address_format(&address, text));
}

void status_close(struct status *status)
{
    if (status->admin)
        admin_free(status->admin);
    free(status);
}
