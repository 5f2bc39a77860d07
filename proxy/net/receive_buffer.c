#include "proxy/net/receive_buffer.h"

#include <limits.h>
#include <sys/socket.h>

#define RECEIVE_BUFFER_LOCK 2 /* SOCK_RCVBUF_LOCK, whose header clashes with libc's */

static bool set_option(int fd, int option, int value)
{
    return setsockopt(fd, SOL_SOCKET, option, &value, sizeof value) == 0;
}

static int get_option(int fd, int option)
{
    int value = 0;
    getsockopt(fd, SOL_SOCKET, option, &value, &(socklen_t){sizeof value});
    return value;
}

static bool set_locked(int fd, bool locked)
{
    int others = get_option(fd, SO_BUF_LOCK) & ~RECEIVE_BUFFER_LOCK;
    return set_option(fd, SO_BUF_LOCK, others | (locked ? RECEIVE_BUFFER_LOCK : 0));
}

/* SO_RCVBUF stops at rmem_max, but a low-water mark grows the buffer as far as tuning could. */
static void unlock_and_grow(int fd, int size)
{
    set_locked(fd, false);
    if (get_option(fd, SO_RCVBUF) >= size)
        return;
    set_option(fd, SO_RCVLOWAT, size / 2);
    set_option(fd, SO_RCVLOWAT, 1);
}

void receive_buffer_limit(struct receive_buffer *buffer, uint64_t limit)
{
    int ceiling = (int)MIN(limit, INT_MAX) & ~1;
    if (ceiling == buffer->ceiling)
        return;
    int size = buffer->ceiling ? buffer->tuned_size : get_option(buffer->fd, SO_RCVBUF);
    if (ceiling && size > ceiling) {
        if (!set_locked(buffer->fd, true))
            return;
        set_option(buffer->fd, SO_RCVBUF, ceiling / 2); /* the kernel doubles it */
        unlock_and_grow(buffer->fd, ceiling);
        set_locked(buffer->fd, true);
        buffer->ceiling = ceiling;
        buffer->tuned_size = size;
    } else if (buffer->ceiling) {
        /* Tuning goes on only from the most that was ever read in a round trip. */
        unlock_and_grow(buffer->fd, size);
        buffer->ceiling = 0;
    }
}
