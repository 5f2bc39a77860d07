/* Who listens where. Each node has an IP of its own, since Squid ignores ICP from its own. */
#pragma once

#include "cli/up/cluster.h"

/* The option that sets a service's address. */
const char *service_key(enum service service);
/* Numbers the ports from `first_port` on, children first, and checks that they are free. With 0,
 * picks a network and ports that are. An address given with --set stands. */
bool ports_assign(struct cluster *cluster, uint16_t first_port, struct error *error);
