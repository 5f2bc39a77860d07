#include "icp/datagram.h"

#include "base/net/socket.h"

/* Room for a burst of queries. The kernel lowers it to net.core.rmem_max. */
#define RECEIVE_BUFFER_SIZE (2 * MIB)

void datagram_prepare(int fd)
{
    int on = 1, buffer_size = RECEIVE_BUFFER_SIZE;
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &buffer_size, sizeof buffer_size);
    /* The first covers IPv4 too on an IPv6 socket, and fails on an IPv4 one. */
    if (setsockopt(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, &on, sizeof on) != 0)
        setsockopt(fd, IPPROTO_IP, IP_PKTINFO, &on, sizeof on);
}

int datagram_open(const struct address *address, struct error *error)
{
    int fd = socket_bind_datagram(address, error);
    if (fd >= 0)
        datagram_prepare(fd);
    return fd;
}

ssize_t datagram_receive(int fd, void *buffer, size_t size, struct datagram_path *path)
{
    struct address remote;
    struct msghdr header = {.msg_name = &remote,
                            .msg_namelen = sizeof remote,
                            .msg_iov = &(struct iovec){buffer, size},
                            .msg_iovlen = 1,
                            .msg_control = path->local,
                            .msg_controllen = sizeof path->local};
    ssize_t received = recvmsg(fd, &header, 0);
    if (received < 0)
        return -1;
    path->remote = address_from_socket(&remote.any);
    path->local_size = header.msg_controllen;
    /* The address is fixed, but the way back is for the routing table to say. */
    struct cmsghdr *local = CMSG_FIRSTHDR(&header);
    path->to_many = false;
    if (local && local->cmsg_level == IPPROTO_IP) {
        struct in_pktinfo *info = (struct in_pktinfo *)CMSG_DATA(local);
        info->ipi_ifindex = 0;
        path->to_many = info->ipi_addr.s_addr != info->ipi_spec_dst.s_addr;
    } else if (local) {
        ((struct in6_pktinfo *)CMSG_DATA(local))->ipi6_ifindex = 0;
    }
    if (path->to_many)
        path->local_size = 0;
    return received;
}

void datagram_send(int fd, struct span datagram, struct datagram_path *path)
{
    struct msghdr header = {.msg_name = &path->remote,
                            .msg_namelen = address_size(&path->remote),
                            .msg_iov = &(struct iovec){(char *)datagram.at, datagram.len},
                            .msg_iovlen = 1,
                            .msg_control = path->local_size ? path->local : NULL,
                            .msg_controllen = path->local_size};
    sendmsg(fd, &header, 0);
}
