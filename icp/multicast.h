/* An endpoint's membership of an IPv4 multicast group. */
#pragma once

#include "base/address.h"
#include "base/error.h"

bool multicast_check(const struct address *local, const struct address *group, uint64_t ttl,
                     struct error *error);
/* Lets `fd`, a bound datagram socket, send to the group, and joins it on that socket's interface.
 * Returns the socket on which the group's datagrams arrive: `fd` itself, or a new one that the
 * caller closes. -1 on failure. */
int multicast_join(int fd, const struct address *group, uint64_t ttl, struct error *error);
