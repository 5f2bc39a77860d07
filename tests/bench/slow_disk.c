/* Preloaded into a daemon, this makes its disk slow. Each write waits while another process locks
 * the file SLOW_DISK_GATE, and then takes its turn at SLOW_DISK_RATE bytes a second, if that is not
 * 0. Only the disk workers call pwritev. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

static ssize_t write_slowly(int fd, const struct iovec *buffers, int count, off_t offset)
{
    const char *path = getenv("SLOW_DISK_GATE"), *rate_text = getenv("SLOW_DISK_RATE");
    if (!path || !rate_text)
        abort();
    int gate = open(path, O_RDONLY | O_CLOEXEC);
    if (gate < 0 || flock(gate, LOCK_EX) != 0)
        abort();
    ssize_t written = syscall(SYS_pwritev, fd, buffers, count, offset, 0L);
    long rate = strtol(rate_text, NULL, 10);
    if (written > 0 && rate > 0)
        usleep((useconds_t)(written * 1000000 / rate));
    close(gate);
    return written;
}

/* The C library has two names for it. */
#define WRITER(name, symbol)                                                                       \
    ssize_t name(int fd, const struct iovec *buffers, int count, off_t offset) __asm__(symbol);    \
    ssize_t name(int fd, const struct iovec *buffers, int count, off_t offset)                     \
    {                                                                                              \
        return write_slowly(fd, buffers, count, offset);                                           \
    }
WRITER(slow_pwritev, "pwritev")
WRITER(slow_pwritev64, "pwritev64")
