/* spirula-parent: the engine, with its store exported over iSCSI and its journal pushed. */
#include "parent-target/children.h"
#include "parent-target/export.h"
#include "proxy/daemon/daemon.h"

#include <stdlib.h>

struct parent {
    struct children *children;
    struct store_export *store_export;
};

static void *start(struct node *node, struct error *error)
{
    if (node->store_count == 0) {
        fail(error, "a parent needs a store: store_size must not be 0");
        return NULL;
    }
    struct secret secret;
    if (!secret_load(node->config->secret_file, true, &secret, error))
        return NULL;
    struct children *children = children_start(node->config, &secret, node->stores[0], error);
    if (!children)
        return NULL;
    struct store_export *store_export = export_start(node->config, &secret, error);
    if (!store_export) {
        children_stop(children);
        return NULL;
    }
    struct parent *parent = must_alloc(sizeof *parent);
    *parent = (struct parent){children, store_export};
    return parent;
}

static bool add_status(void *state, json_t *status)
{
    struct parent *parent = state;
    struct export_state tgtd = export_state(parent->store_export);
    json_object_set_new(status, "tgtd",
                        json_pack("{s:i, s:b, s:b}", "pid", (int)tgtd.pid, "owned", tgtd.owned,
                                  "exported", tgtd.exported));
    json_object_set_new(status, "children", children_status(parent->children));
    return tgtd.exported;
}

static void stop(void *state)
{
    struct parent *parent = state;
    children_stop(parent->children);
    export_stop(parent->store_export);
    free(parent);
}

int main(int argc, char **argv)
{
    static const struct daemon_role role = {ROLE_PARENT, "spirula-parent", start, add_status, stop};
    return daemon_main(&role, argc, argv);
}
