/* A GET that the cache makes for itself: it has no client, goes through the ordinary sources, and
 * runs until its response is stored. A response that cannot be stored is cut off after its head. */
#pragma once

#include "proxy/fetch/fetch.h"

/* Everything is copied or held. */
struct background_request {
    struct span url;
    struct span fields;    /* whole lines, such as "Cache-Control: no-cache\r\n"; no Host */
    struct object *object; /* NULL, or a sliced object of which only `slices` are wanted */
    struct extent slices;
    fetch_observer *done; /* or NULL */
    void *context;
};

/* On the worker's thread. False, with no callback, if the request is malformed, a rule forbids
 * caching it, or a fetch of the object is already under way. */
bool background_fetch_start(struct worker *worker, const struct background_request *request);
