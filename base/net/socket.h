/* Non-blocking, close-on-exec sockets. Those that open one return -1 on failure. */
#pragma once

#include "base/address.h"
#include "base/error.h"

/* Accepted connections inherit TCP_NODELAY. [::] also takes IPv4, and falls back to 0.0.0.0 on a
 * host without IPv6. */
int socket_listen(const struct address *address, struct error *error);
int socket_bind_datagram(const struct address *address, struct error *error);
/* Starts connecting, with TCP_NODELAY. The socket turns writable when the outcome is known. */
int socket_connect(const struct address *address, struct error *error);

struct address socket_local_address(int fd);
/* For a process with one thread that is about to give up root: binds a SOCK_STREAM or SOCK_DGRAM
 * socket now, for the first socket_listen or socket_bind_datagram that asks for that address. */
bool socket_bind_ahead(const struct address *address, int type, struct error *error);
