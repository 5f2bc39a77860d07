/* What both ways of reaching a parent's LUN, libiscsi and the kernel, show to the rest. */
#pragma once

#include "blockstore/device.h"

#include <stdatomic.h>

struct lun {
    struct device device;
    unsigned sessions; /* wanted; a kernel device counts as one */
    atomic_uint sessions_up;
    atomic_uint sessions_warm;
};

static inline struct lun *lun_of(struct device *device)
{
    return CONTAINER_OF(device, struct lun, device);
}

/* These three from any thread. */
static inline unsigned lun_sessions(struct device *device)
{
    return lun_of(device)->sessions;
}

static inline unsigned lun_sessions_up(struct device *device)
{
    return lun_of(device)->sessions_up;
}

static inline bool lun_is_warm(struct device *device)
{
    return lun_of(device)->sessions_warm == lun_of(device)->sessions;
}
