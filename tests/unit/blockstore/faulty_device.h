/* A disk in memory that can lose power, or fail its writes. */
#pragma once

#include "blockstore/device.h"

#include <stdatomic.h>

/* The test owns this, and it outlives the devices made over it. */
struct faulty_disk {
    char *medium; /* what survives a power cut */
    size_t size;
    uint64_t random;
    /* The power fails during the sync that counts this down to zero, when most is at stake: each
     * unsynced write reaches the medium whole, in part or not at all, in any order. The device goes
     * on working from its cache, so that the store can be closed, but the medium stays as it is. */
    atomic_long syncs_left;
    atomic_int write_error; /* an errno value for writes from `failing_from` on, or 0 */
    uint64_t failing_from;
    void (*on_write)(const char *bytes, size_t length); /* may be NULL; on the arbitral thread */
    /* What power cuts have done to writes. Read them while no device is open. */
    unsigned torn, dropped, reordered;
};

struct device *faulty_device_new(struct faulty_disk *disk);
