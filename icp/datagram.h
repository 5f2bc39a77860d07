/* UDP that answers from the address that was asked, even when it is bound to all of them. Squid
 * ignores a reply from any other. */
#pragma once

#include "base/address.h"
#include "base/error.h"

#include <stdalign.h>
#include <sys/socket.h>

/* The two ends of a datagram. With only `remote` filled in, the kernel picks the local one. */
struct datagram_path {
    struct address remote;
    alignas(struct cmsghdr) char local[CMSG_SPACE(sizeof(struct in6_pktinfo))];
    size_t local_size;
    bool to_many; /* it came by IPv4 multicast or broadcast */
};

int datagram_open(const struct address *address, struct error *error); /* -1 on failure */
void datagram_prepare(int fd); /* for a socket that was opened in another way */
/* The bytes received, cut to `size`, or -1 when nothing waits. */
ssize_t datagram_receive(int fd, void *buffer, size_t size, struct datagram_path *path);
/* Never waits. A datagram that cannot be sent is lost, as any other may be. */
void datagram_send(int fd, struct span datagram, struct datagram_path *path);
