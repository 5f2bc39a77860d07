/* The life of a daemon, the same for child and parent: arguments, config, stores, engine, admin
 * port, signals and an orderly stop. */
#pragma once

#include "proxy/server/node.h"

/* What a role adds. Each function runs on the main thread. */
struct daemon_role {
    enum role role;
    const char *program;
    /* Before the engine starts. Returns its state, or NULL and an error. */
    void *(*start)(struct node *node, struct error *error);
    /* For each generation of settings, the first too: checks them, and adds the role's sources,
     * observers and `role_part`. It changes nothing that is in force. Success leads to `adopt`. */
    bool (*prepare)(void *state, struct settings *settings, struct error *error);
    /* The workers have taken them up. From now on, nothing else may point into older ones. */
    void (*adopt)(void *state, struct settings *settings);
    /* Frees the `role_part`, if there is one, of settings that no worker uses. False means "not
     * yet". */
    bool (*discard)(void *state, struct settings *settings);
    /* Adds its members to /status. Returns whether it is ready: a child, with all its sessions. */
    bool (*status)(void *state, json_t *status);
    /* Optional. Why /healthz must fail, as a static line of text; or NULL. */
    const char *(*outage)(void *state);
    /* After the engine has stopped, and before the stores close. */
    void (*stop)(void *state);
};

int daemon_main(const struct daemon_role *role, int argc, char **argv);
