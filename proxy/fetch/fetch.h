/* The fetch side: gets what memory lacks, from the sources in order and then from the origin, and
 * writes it to a fill. A fetch runs on the worker that started it, and outlives its request if
 * others still read. */
#pragma once

#include "proxy/cache/fill.h"
#include "proxy/worker.h"

enum fetch_purpose {
    FETCH_OBJECT,  /* a response that may be shared */
    FETCH_REFRESH, /* the same, for a stale object that has been served meanwhile */
    FETCH_SLICES,  /* a missing part of a known object */
    FETCH_RELAY,   /* a request that the cache only passes on */
};

/* Runs on the fetch's worker as it ends, perhaps inside the call that starts it. `complete` says
 * that a response came from upstream in full. It must not start or end a fetch. */
typedef void fetch_observer(void *context, const struct outcome *outcome, bool complete);

/* Everything is copied or held. */
struct fetch_order {
    enum fetch_purpose purpose;
    const struct selector *selector;
    bool joinable;
    bool avoid_siblings;
    bool may_redirect;     /* to a sibling that has the object, in place of fetching it */
    struct object *object; /* for slices */
    struct extent slices;
    struct upload *upload;      /* or NULL */
    struct fill_reader *reader; /* attached to the new fill; NULL for a refresh */
    struct wakeup *wakeup;
    bool is_errand;       /* see errand.h */
    fetch_observer *done; /* or NULL */
    void *context;
};

/* False, with nothing done, if it was to be joinable and another fetch has just come first. */
bool fetch_start(struct worker *worker, const struct fetch_order *order);
/* Ends the worker's fetches. Those that wait on a source end when it answers. */
void fetches_abandon(struct worker *worker);
