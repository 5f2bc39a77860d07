#include "cli/common/own_address.h"

struct address own_address(struct address listen)
{
    bool any_v4 = listen.any.sa_family == AF_INET && listen.v4.sin_addr.s_addr == INADDR_ANY;
    bool any_v6 = listen.any.sa_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&listen.v6.sin6_addr);
    if (any_v4 || any_v6)
        address_from_ip(SPAN("127.0.0.1"), address_port(&listen), &listen);
    return listen;
}
