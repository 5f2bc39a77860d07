/* How near the process is to its limit of open files. */
#pragma once

#include "base/error.h"

int descriptors_limit(void);
/* The one that the next open would get, or the limit. `open_fd` is any that is open. */
int descriptors_next(int open_fd);
/* For those about to make an event loop in a running daemon: libevent exits if it cannot. */
bool descriptors_suffice_for_loop(struct error *error);
