/* A ceiling, which can be lifted again, on the kernel's own tuning of a TCP receive buffer. */
#pragma once

#include "base/util.h"

/* Set `fd`, and zero the rest. */
struct receive_buffer {
    int fd;
    int ceiling;    /* at which it is held; 0 while the kernel tunes it */
    int tuned_size; /* before that */
};

/* The kernel may outgrow a limit that it has not reached yet, so call this now and then. 0 lifts
 * it, and costs nothing if there was none. Before Linux 5.14 nothing is limited. */
void receive_buffer_limit(struct receive_buffer *buffer, uint64_t limit);
