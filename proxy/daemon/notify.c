#include "proxy/daemon/notify.h"

#include "base/log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

static bool connect_by_name(int fd, const char *name)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t size = strlen(name);
    if (size >= sizeof address.sun_path) {
        errno = ENAMETOOLONG;
        return false;
    }
    memcpy(address.sun_path, name, size + 1);
    if (*name == '@') /* the abstract namespace */
        address.sun_path[0] = '\0';
    return connect(fd, (struct sockaddr *)&address,
                   (socklen_t)(offsetof(struct sockaddr_un, sun_path) + size)) == 0;
}

int notify_open(void)
{
    const char *name = getenv("NOTIFY_SOCKET");
    if (!name || !*name)
        return -1;
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd >= 0 && connect_by_name(fd, name)) {
        /* A manager that is busy gets time to make room, and one that hangs does not hang us. */
        struct timeval patience = {.tv_sec = 2};
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
        return fd;
    }
    log_warning("cannot reach the service manager at %s: %s", name, strerror(errno));
    notify_close(fd);
    return -1;
}

static void notify(int fd, const char *state)
{
    if (fd >= 0 && send(fd, state, strlen(state), MSG_NOSIGNAL) < 0)
        log_warning("cannot notify the service manager: %s", strerror(errno));
}

void notify_ready(int fd)
{
    notify(fd, "READY=1");
}

/* Type=notify-reload wants the time too, by this very clock. */
void notify_reloading(int fd)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    char *state = must_format("RELOADING=1\nMONOTONIC_USEC=%" PRId64,
                              (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000);
    notify(fd, state);
    free(state);
}

void notify_stopping(int fd)
{
    notify(fd, "STOPPING=1");
}

void notify_close(int fd)
{
    if (fd >= 0)
        close(fd);
}
