/* The life of a daemon, the same for child and parent: arguments, config, stores, engine, admin
 * port, signals and an orderly stop. */
#pragma once

#include "proxy/engine.h"

struct node {
    const struct config *config;
    struct loop *loop; /* the main thread's */
    struct arbiter *arbiter;
    struct store **stores;
    size_t store_count;
    struct engine *engine;
};

/* What a role adds. Each function runs on the main thread. */
struct daemon_role {
    enum role role;
    const char *program;
    /* Before the engine starts: the place to add sources. Returns its state, or NULL and an error.
     */
    void *(*start)(struct node *node, struct error *error);
    /* Adds its members to /status. Returns whether it is ready: a child, with all its sessions. */
    bool (*status)(void *state, json_t *status);
    /* After the engine has stopped, and before the stores close. */
    void (*stop)(void *state);
};

int daemon_main(const struct daemon_role *role, int argc, char **argv);
