/* What one hash method would have made of a log. */
#pragma once

#include "cli/balance/requests.h"
#include "icp/routing/router.h"

struct balance_trial {
    uint64_t loads[ROUTER_MAX_MEMBERS]; /* requests, in the members' order */
    double busiest;                     /* the highest load over the mean */
    double copies;                      /* members that served a URL, on average */
    double moved_mean, moved_most;      /* share of URLs with a new owner, over who leaves */
    double lookup_ns;
};

/* There are at least two members and one request. */
bool trial_run(struct balance_trial *trial, enum hash_method method,
               const struct route_member *members, size_t count,
               const struct logged_requests *requests, struct error *error);
