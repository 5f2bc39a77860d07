/* Loads one URL through a node, following redirects, and drops the body. */
#pragma once

#include "cli/common/verdict.h"
#include "proxy/policy/mirrors.h"
#include "proxy/upstream/exchange.h"

struct load;

/* What all the loads of a run share. */
struct load_route {
    struct upstreams *upstreams;
    struct hop node;
    const struct mirrors *mirrors; /* NULL if the node's are not known */
    struct span fields;            /* lines for every request */
    uint64_t allowance;            /* the bytes that may still be read; a load pauses at 0 */
    uint64_t bytes;                /* of all bodies so far */
    void (*on_done)(struct load *load);
};

/* A zeroed one, given a route, is idle. It may be used again once it is done. */
struct load {
    struct load_route *route;
    struct exchange *exchange; /* NULL while it is idle */
    struct text url;           /* the latest in a chain of redirects */
    enum {
        LOAD_READING,
        LOAD_READING_REDIRECT,
        LOAD_ASKING_IF_KEPT,
    } phase;
    unsigned redirect_count;
    struct text page; /* the start of an error's body */

    enum verdict verdict;
    struct error cause;
    bool node_is_unreachable;
    bool varies;
    uint64_t length, received; /* of the latest body */
};

/* Requests `load->url`. If that is of no use it returns false with a verdict; otherwise `on_done`
 * runs later, from the loop. */
bool load_start(struct load *load);
void load_release(struct load *load); /* cancels it, if need be */
