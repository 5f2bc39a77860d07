/* A file or a block device, read and written through the page cache by a pool of threads. */
#pragma once

#include "blockstore/device.h"

/* Borrows `fd` until arbiter_close, and copies `name`. There are at least two workers, since writes
 * and syncs get only half of them. A read past the end fails with EIO. */
struct device *disk_device_new(int fd, const char *name, unsigned worker_count);
