#include "icp/multicast.h"

#include "base/net/socket.h"
#include "icp/datagram.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

/* Several caches on one host may each have such a socket. */
static bool bind_to_group(int fd, const struct address *group)
{
    datagram_prepare(fd);
    return set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) &&
           bind(fd, &group->any, address_size(group)) == 0;
}

bool multicast_check(const struct address *local, const struct address *group, uint64_t ttl,
                     struct error *error)
{
    if (group->any.sa_family != AF_INET || !IN_MULTICAST(ntohl(group->v4.sin_addr.s_addr)))
        return fail(error, "icp_multicast must be an IPv4 multicast group, in 224.0.0.0/4");
    if (local->any.sa_family != AF_INET)
        return fail(error, "icp_multicast needs an IPv4 icp_listen");
    if (ttl > UINT8_MAX)
        return fail(error, "icp_multicast_ttl must be at most %d", UINT8_MAX);
    return true;
}

int multicast_join(int fd, const struct address *group, uint64_t ttl, struct error *error)
{
    struct address local = socket_local_address(fd);
    if (!multicast_check(&local, group, ttl, error))
        return -1;
    struct ip_mreqn membership = {.imr_multiaddr = group->v4.sin_addr,
                                  .imr_address = local.v4.sin_addr};
    bool hears_group =
        local.v4.sin_addr.s_addr == INADDR_ANY && address_port(&local) == address_port(group);
    int member = hears_group ? fd : socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (member >= 0 && (hears_group || bind_to_group(member, group)) &&
        set_option(member, IPPROTO_IP, IP_MULTICAST_ALL, 0) &&
        setsockopt(member, IPPROTO_IP, IP_ADD_MEMBERSHIP, &membership, sizeof membership) == 0 &&
        setsockopt(fd, IPPROTO_IP, IP_MULTICAST_IF, &membership, sizeof membership) == 0 &&
        set_option(fd, IPPROTO_IP, IP_MULTICAST_TTL, (int)ttl))
        return member;
    const char *cause = strerror(errno);
    char text[ADDRESS_TEXT_SIZE];
    fail(error, "cannot join the multicast group %s: %s", address_format(group, text), cause);
    if (member >= 0 && member != fd)
        close(member);
    return -1;
}
