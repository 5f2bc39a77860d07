/* The fetch side: gets what memory lacks, from the sources in order and then from the origin, and
 * writes it to a fill. A fetch runs on the worker that started it, and outlives its request if
 * others still read. It outlives its upstream connection too, if gate.h can tie another response to
 * the first. */
#pragma once

#include "proxy/cache/fill.h"
#include "proxy/cache/prefix_digest.h"
#include "proxy/worker/worker.h"

enum fetch_purpose {
    FETCH_OBJECT,  /* a response that may be shared */
    FETCH_REFRESH, /* the same, for a stale object that has been served meanwhile */
    FETCH_SLICES,  /* a missing part of a stored object */
    FETCH_REST,    /* the rest of a body that one reader has lost, for that reader alone */
    FETCH_RELAY,   /* a request that the cache only passes on */
};

/* Runs on the fetch's worker as it ends, perhaps inside the call that starts it. `complete` says
 * that a response came from upstream in full. It must not start or end a fetch. */
typedef void fetch_observer(void *context, const struct outcome *outcome, bool complete);

/* Everything is copied or held. */
struct fetch_order {
    enum fetch_purpose purpose;
    const struct selector *selector;
    struct account *account; /* has been charged one fetch, which the fetch refunds */
    bool joinable;
    bool may_redirect;     /* to a sibling that has the object, in place of fetching it */
    struct object *object; /* for slices, or the rest */
    struct extent part;
    const struct prefix_digest *sent; /* for the rest: what came before it; or NULL */
    bool has_sent_head;
    struct upload *upload;      /* or NULL */
    struct fill_reader *reader; /* attached to the new fill; NULL for a refresh */
    struct wakeup *wakeup;
    bool is_background;   /* see background_fetch.h */
    fetch_observer *done; /* or NULL */
    void *context;
};

/* False, with only the refund done, if it was to be joinable and another has just come first. */
bool fetch_start(struct worker *worker, const struct fetch_order *order);
/* A few times a second: deals with silent fetches, and with buffers that others are short of. */
void fetches_tend(struct worker *worker, int64_t now_ms);
/* Ends the worker's fetches. Those that wait on a source end when it answers. */
void fetches_abandon(struct worker *worker);

/* Multiples of stall_timeout after which a silent fetch is presumed to hang. */
#define STALLS_TO_HANG 5
