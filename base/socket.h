/* Non-blocking, close-on-exec sockets. Each function returns a descriptor, or -1 and an error. */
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
