/* Which addresses a client may make this node connect to. */
#pragma once

#include "base/address.h"

/* False for an address that leads to this host, its link or its cloud's metadata service, or to no
 * single host, however it is spelled, unless it is among `exceptions`. */
bool destination_is_allowed(const struct address *address, const struct network_list *exceptions);
