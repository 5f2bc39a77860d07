/* spirula-child: the engine, with its siblings and its parents as sources, in that order. */
#include "child-proxy/owners.h"
#include "child-proxy/parents.h"
#include "child-proxy/siblings.h"

#include <stdlib.h>

struct child {
    struct siblings *siblings;
    struct owners *owners;
    struct parents *parents;
};

static void *start(struct node *node, struct error *error)
{
    struct siblings *siblings =
        siblings_start(node, strcmp(node->config->cooperation, "icp") == 0, error);
    if (!siblings)
        return NULL;
    struct owners *owners = owners_start(node, siblings, error);
    struct parents *parents = owners ? parents_start(node, error) : NULL;
    if (!parents) {
        if (owners)
            owners_stop(owners);
        siblings_stop(siblings);
        return NULL;
    }
    siblings_weigh_against(siblings, parents);
    struct child *child = must_alloc(sizeof *child);
    *child = (struct child){siblings, owners, parents};
    return child;
}

static bool add_status(void *state, json_t *status)
{
    struct child *child = state;
    siblings_status(child->siblings, status);
    return parents_status(child->parents, status);
}

static void stop(void *state)
{
    struct child *child = state;
    owners_stop(child->owners);
    siblings_stop(child->siblings);
    parents_stop(child->parents);
    free(child);
}

int main(int argc, char **argv)
{
    static const struct daemon_role role = {ROLE_CHILD, "spirula-child", start, add_status, stop};
    return daemon_main(&role, argc, argv);
}
