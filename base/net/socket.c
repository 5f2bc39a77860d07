#include "base/net/socket.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#define BACKLOG 65535 /* the kernel lowers it to net.core.somaxconn */

/* The sockets that were bound ahead, and not yet asked for. */
static struct early_socket {
    struct early_socket *next;
    struct address address;
    int type;
    int fd;
} * early_sockets;

static void set_option(int fd, int level, int name, int value)
{
    setsockopt(fd, level, name, &value, sizeof value);
}

static int open_socket(const struct address *address, int type)
{
    int fd = socket(address->any.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 && type == SOCK_STREAM)
        set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    return fd;
}

/* Keeps errno. */
static int give_up(int fd, const char *action, const struct address *address, struct error *error)
{
    int failure = errno;
    char text[ADDRESS_TEXT_SIZE];
    fail(error, "cannot %s %s: %s", action, address_format(address, text), strerror(failure));
    if (fd >= 0)
        close(fd);
    errno = failure;
    return -1;
}

static int take_early_socket(const struct address *address, int type)
{
    for (struct early_socket **link = &early_sockets; *link; link = &(*link)->next) {
        struct early_socket *early = *link;
        if (early->type == type && address_equal(&early->address, address)) {
            int fd = early->fd;
            *link = early->next;
            free(early);
            return fd;
        }
    }
    return -1;
}

static int bind_anew(struct address address, int type, struct error *error)
{
    int fd = open_socket(&address, type);
    if (fd < 0 && errno == EAFNOSUPPORT && address.any.sa_family == AF_INET6 &&
        IN6_IS_ADDR_UNSPECIFIED(&address.v6.sin6_addr)) {
        address_from_ip(SPAN("0.0.0.0"), address_port(&address), &address);
        fd = open_socket(&address, type);
    }
    if (fd < 0)
        return give_up(fd, "listen on", &address, error);
    if (address.any.sa_family == AF_INET6)
        set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    /* Not for datagrams, where it would let two daemons share a port unawares. */
    if (type == SOCK_STREAM)
        set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    if (bind(fd, &address.any, address_size(&address)) != 0 ||
        (type == SOCK_STREAM && listen(fd, BACKLOG) != 0))
        return give_up(fd, "listen on", &address, error);
    return fd;
}

static int open_bound(struct address address, int type, struct error *error)
{
    int fd = take_early_socket(&address, type);
    return fd >= 0 ? fd : bind_anew(address, type, error);
}

bool socket_bind_ahead(const struct address *address, int type, struct error *error)
{
    int fd = bind_anew(*address, type, error);
    if (fd < 0)
        return false;
    struct early_socket *early = must_alloc(sizeof *early);
    *early = (struct early_socket){early_sockets, *address, type, fd};
    early_sockets = early;
    return true;
}

int socket_listen(const struct address *address, struct error *error)
{
    return open_bound(*address, SOCK_STREAM, error);
}

int socket_bind_datagram(const struct address *address, struct error *error)
{
    return open_bound(*address, SOCK_DGRAM, error);
}

int socket_connect(const struct address *address, struct error *error)
{
    int fd = open_socket(address, SOCK_STREAM);
    if (fd < 0 || (connect(fd, &address->any, address_size(address)) != 0 && errno != EINPROGRESS))
        return give_up(fd, "connect to", address, error);
    return fd;
}

struct address socket_local_address(int fd)
{
    struct address address = {.v6 = {0}};
    socklen_t size = sizeof address;
    getsockname(fd, &address.any, &size);
    return address_from_socket(&address.any);
}
