/* spirula-parent: the engine, with its store exported over iSCSI and its journal pushed. */
#include "base/log.h"
#include "base/net/tcp_check.h"
#include "parent-target/children.h"
#include "parent-target/companions/learner.h"
#include "parent-target/export.h"
#include "parent-target/target.h"
#include "proxy/daemon/daemon.h"
#include "proxy/net/psk.h"

#include <openssl/ssl.h>
#include <stdlib.h>

struct parent {
    struct learner *learner; /* NULL without read-ahead */
    struct children *children;
    struct store_export *store_export;
    const struct address *portal;
    SSL_CTX *tls; /* for the children's HTTP */
};

static void stop(void *state)
{
    struct parent *parent = state;
    if (parent->children)
        children_stop(parent->children);
    if (parent->learner)
        learner_stop(parent->learner);
    if (parent->store_export)
        export_stop(parent->store_export);
    SSL_CTX_free(parent->tls);
    free(parent);
}

static void warn_of_tcp(const struct address *portal)
{
    struct tcp_warnings warnings = tcp_check(TCP_SETTINGS_FOLDER, portal);
    for (size_t i = 0; i < warnings.count; i++)
        log_warning("%s", warnings.items[i].text);
}

static json_t *tcp_status(const struct address *portal)
{
    struct tcp_warnings warnings = tcp_check(TCP_SETTINGS_FOLDER, portal);
    json_t *list = json_array();
    for (size_t i = 0; i < warnings.count; i++)
        json_array_append_new(list, json_string(warnings.items[i].text));
    return list;
}

static void *start(struct node *node, struct error *error)
{
    if (!target_check_options(node->config, error))
        return NULL;
    struct secret secret;
    if (!secret_load(node->config->secret_file, true, &secret, error))
        return NULL;
    struct parent *parent = must_zalloc(sizeof *parent);
    struct use_observer *uses = NULL;
    if (node->config->read_ahead) {
        parent->learner = learner_start(node->stores[0]);
        uses = learner_observer(parent->learner);
    }
    parent->children = children_start(node->config, &secret, node->stores[0],
                                      engine_cache(node->engine), uses, error);
    if (parent->children)
        parent->store_export = export_start(node->config, &secret, error);
    if (!parent->store_export) {
        stop(parent);
        return NULL;
    }
    parent->portal = &node->config->iscsi_listen;
    parent->tls = psk_context(&secret, PSK_HTTP, ROLE_PARENT);
    warn_of_tcp(parent->portal);
    return parent;
}

static bool prepare(void *state, struct settings *settings, UNUSED struct error *error)
{
    struct parent *parent = state;
    settings->keyed_tls = parent->tls;
    if (parent->learner)
        settings_add_observer(settings, learner_observer(parent->learner));
    return true;
}

static void adopt(void *state, struct settings *settings)
{
    struct parent *parent = state;
    children_allow(parent->children, &settings->config->allow_children);
    export_allow(parent->store_export, &settings->config->allow_children);
}

static json_t *text_if_any(const struct error *error)
{
    return error->text[0] ? json_string(error->text) : NULL;
}

static bool add_status(void *state, json_t *status)
{
    struct parent *parent = state;
    struct export_state tgtd = export_state(parent->store_export);
    json_object_set_new(status, "tgtd",
                        json_pack("{s:i, s:b, s:b, s:b, s:b, s:o?, s:o?}", "pid", (int)tgtd.pid,
                                  "owned", tgtd.owned, "exported", tgtd.exported, "stalled",
                                  tgtd.stalled, "isolated", tgtd.isolated, "failure",
                                  text_if_any(&tgtd.failure), "warning",
                                  text_if_any(&tgtd.warning)));
    json_object_set_new(status, "children", children_status(parent->children));
    json_object_set_new(status, "tcp_warnings", tcp_status(parent->portal));
    return tgtd.exported;
}

static const char *outage(void *state)
{
    struct parent *parent = state;
    struct export_state tgtd = export_state(parent->store_export);
    if (tgtd.exported)
        return NULL;
    return tgtd.stalled ? "tgtd does not answer\n" : "tgtd is not exporting the store\n";
}

int main(int argc, char **argv)
{
    static const struct daemon_role role = {.role = ROLE_PARENT,
                                            .program = "spirula-parent",
                                            .start = start,
                                            .prepare = prepare,
                                            .adopt = adopt,
                                            .status = add_status,
                                            .outage = outage,
                                            .stop = stop};
    return daemon_main(&role, argc, argv);
}
