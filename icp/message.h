/* ICP version 2 on the wire (RFC 2186). No I/O. */
#pragma once

#include "base/span.h"

#define ICP_MAX_SIZE 16384
#define ICP_HEADER_SIZE 20
#define ICP_REQUESTER_SIZE 4 /* a query has this unused address before its URL */
#define ICP_MAX_URL (ICP_MAX_SIZE - ICP_HEADER_SIZE - ICP_REQUESTER_SIZE - 1)

enum icp_opcode {
    ICP_QUERY = 1,
    ICP_HIT = 2,
    ICP_MISS = 3,
    ICP_ERR = 4,
    ICP_SECHO = 10,
    ICP_DECHO = 11,
    ICP_MISS_NOFETCH = 21,
    ICP_DENIED = 22,
    ICP_HIT_OBJ = 23,
};

struct icp_message {
    enum icp_opcode opcode;
    uint32_t number;
    struct span url;
};

/* Whether a message can carry `url`. */
bool icp_url_fits(struct span url);
/* Returns the size. The URL must fit. */
size_t icp_encode(const struct icp_message *message, char datagram[ICP_MAX_SIZE]);
/* False for anything but one whole message with an opcode above. The URL borrows `datagram`.
 * A HIT_OBJ comes out as a HIT: an object that has bypassed HTTP is not to be trusted. */
bool icp_decode(struct span datagram, struct icp_message *message);
