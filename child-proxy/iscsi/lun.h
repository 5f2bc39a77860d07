/* What both ways of reaching a parent's LUN, libiscsi and the kernel, show to the rest. */
#pragma once

#include "blockstore/device.h"

#include <stdatomic.h>

struct lun {
    struct device device;
    unsigned sessions; /* wanted; a kernel device counts as one */
    atomic_uint sessions_up;
    atomic_uint sessions_warm;
    atomic_size_t window;  /* the bytes in flight that fill the link; 0 if that is not measured */
    _Atomic uint64_t rate; /* in bytes a second; likewise */
};

static inline struct lun *lun_of(struct device *device)
{
    return CONTAINER_OF(device, struct lun, device);
}

/* These from any thread. */
static inline unsigned lun_sessions(struct device *device)
{
    return lun_of(device)->sessions;
}

static inline unsigned lun_sessions_up(struct device *device)
{
    return lun_of(device)->sessions_up;
}

static inline size_t lun_window(struct device *device)
{
    size_t window = atomic_load_explicit(&lun_of(device)->window, memory_order_relaxed);
    return window ? window : 4 * MIB;
}

static inline uint64_t lun_rate(struct device *device)
{
    return atomic_load_explicit(&lun_of(device)->rate, memory_order_relaxed);
}

static inline bool lun_is_warm(struct device *device)
{
    return lun_of(device)->sessions_warm == lun_of(device)->sessions;
}
