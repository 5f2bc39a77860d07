/* What the engine tells of its clients' requests, so that companions can be learned. */
#pragma once

#include "base/util.h"

/* One shareable object, sent to a client that is not itself a proxy. */
struct use {
    uint64_t client;   /* the same for one client's uses, and otherwise opaque */
    uint64_t id;       /* of the record that a reader of the URL starts with */
    uint64_t referrer; /* the same for the referring URL, or 0 */
    uint64_t size;     /* of the body in that record */
    int64_t at_ms;
};

/* How long a worker may keep a use before it tells the observers. */
#define USE_BATCH_MS 250

/* Embedded in its owner. Workers call it concurrently, so one client's uses may come out of order.
 */
struct use_observer {
    void (*on_uses)(struct use_observer *observer, const struct use *uses, size_t use_count);
};
