/* What a running daemon consists of. It belongs to the main thread. */
#pragma once

#include "proxy/server/engine.h"

struct node {
    const struct config *config; /* as at the start: only for options that need a restart */
    struct loop *loop;           /* the main thread's */
    struct arbiter *arbiter;
    struct store **stores;
    size_t store_count;
    struct engine *engine;
    bool draining;
};
