#include "base/descriptors.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

/* A loop takes four. The rest are for what other threads open meanwhile. */
#define WANTED_FOR_LOOP 24

int descriptors_limit(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_NOFILE, &limit) == 0 ? (int)MIN(limit.rlim_cur, INT_MAX) : INT_MAX;
}

int descriptors_next(int open_fd)
{
    int next = fcntl(open_fd, F_DUPFD_CLOEXEC, 0);
    if (next < 0)
        return descriptors_limit();
    close(next);
    return next;
}

bool descriptors_suffice_for_loop(struct error *error)
{
    int held[WANTED_FOR_LOOP];
    size_t count = 0;
    while (count < COUNT_OF(held) && (held[count] = eventfd(0, EFD_CLOEXEC)) >= 0)
        count++;
    bool enough = count == COUNT_OF(held) ||
                  fail(error, "too few descriptors are free for a new thread: %s", strerror(errno));
    while (count)
        close(held[--count]);
    return enough;
}
