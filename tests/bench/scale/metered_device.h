/* A file as a device, which counts what is read from it. */
#pragma once

#include "blockstore/device.h"

#include <stdatomic.h>

struct metered_device {
    struct device device;
    struct device *disk;
    uint64_t segments_offset;
    atomic_uint_least64_t bytes_read, segment_reads;
};

/* Borrows `fd` until arbiter_close. */
void metered_device_init(struct metered_device *metered, int fd, uint64_t segments_offset);
