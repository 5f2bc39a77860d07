/* spirula-child: the engine, with its siblings and its parents as sources, in that order. */
#include "child-proxy/parents/parents.h"
#include "child-proxy/siblings/owners.h"
#include "child-proxy/siblings/siblings.h"

#include <stdlib.h>

/* A child's part in one generation of settings. */
struct peers {
    struct sibling_set *siblings;
    struct owner_set *owners;
    struct parent_set *parents;
};

struct child {
    struct siblings *siblings;
    struct owners *owners;
    struct parents *parents;
    struct peers *in_force;
};

static void *start(struct node *node, UNUSED struct error *error)
{
    struct child *child = must_alloc(sizeof *child);
    *child = (struct child){siblings_start(node), owners_start(), parents_start(node), NULL};
    return child;
}

static bool discard(UNUSED void *state, struct settings *settings)
{
    struct peers *peers = settings->role_part;
    if (peers->parents && !parents_discard(peers->parents))
        return false;
    if (peers->owners)
        owners_discard(peers->owners);
    if (peers->siblings)
        siblings_discard(peers->siblings);
    free(peers);
    return true;
}

static bool prepare(void *state, struct settings *settings, struct error *error)
{
    struct child *child = state;
    struct peers *peers = settings->role_part = must_zalloc(sizeof *peers);
    peers->siblings = siblings_prepare(child->siblings, settings, error);
    if (peers->siblings)
        peers->owners = owners_prepare(child->owners, settings, peers->siblings, error);
    if (peers->owners)
        peers->parents = parents_prepare(child->parents, settings, error);
    if (!peers->parents) {
        discard(child, settings);
        return false;
    }
    siblings_weigh_against(peers->siblings, peers->parents);
    return true;
}

static void adopt(void *state, struct settings *settings)
{
    struct child *child = state;
    struct peers *peers = settings->role_part;
    siblings_adopt(peers->siblings);
    parents_adopt(peers->parents);
    child->in_force = peers;
}

static bool add_status(void *state, json_t *status)
{
    struct child *child = state;
    siblings_status(child->in_force->siblings, status);
    return parents_status(child->in_force->parents, status);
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
    static const struct daemon_role role = {.role = ROLE_CHILD,
                                            .program = "spirula-child",
                                            .start = start,
                                            .prepare = prepare,
                                            .adopt = adopt,
                                            .discard = discard,
                                            .status = add_status,
                                            .stop = stop};
    return daemon_main(&role, argc, argv);
}
