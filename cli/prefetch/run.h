/* Works through a list with several loads at a time, and reports on them. */
#pragma once

#include "cli/prefetch/list.h"
#include "cli/prefetch/load.h"

#define MAX_PARALLEL 64

struct prefetch_plan {
    const struct config *config; /* for name servers and timeouts */
    struct load_route route;     /* its node, mirrors and fields */
    uint64_t parallel;
    uint64_t bytes_per_s; /* 0 for no limit */
};

/* False unless the node then holds every URL. */
bool prefetch_run(const struct prefetch_plan *plan, struct url_list *list, struct error *error);
