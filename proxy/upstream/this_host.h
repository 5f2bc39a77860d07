/* Which addresses are this host's own. */
#pragma once

#include "base/address.h"

/* Whether a connection to the address would stay on this host; also true if the kernel cannot be
 * asked. It asks each time, in a few system calls, since addresses come and go. */
bool may_be_this_host(const struct address *address);
