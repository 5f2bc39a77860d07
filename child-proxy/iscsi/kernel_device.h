/* A parent's LUN as the kernel's initiator has attached it, at the parent section's `device`.
 * The device may be absent, vanish or hang: it is then down, until a probe is answered. */
#pragma once

#include "child-proxy/iscsi/initiator.h"

/* Stands in for initiator_open, as one session that is warm whenever it is up. */
struct device *kernel_device_open(const struct initiator_options *options);
