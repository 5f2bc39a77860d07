#include "proxy/net/destination.h"

#include <string.h>

static bool is_special_v4(const uint8_t ip[4])
{
    bool this_host = ip[0] == 0 || ip[0] == 127;
    bool link_local = ip[0] == 169 && ip[1] == 254;
    bool multicast = (ip[0] & 0xf0) == 224;
    bool broadcast = (ip[0] & ip[1] & ip[2] & ip[3]) == 255;
    return this_host || link_local || multicast || broadcast;
}

/* The IPv4 address that an IPv6 one stands for, or NULL. */
static const uint8_t *embedded_v4(const uint8_t ip[16])
{
    static const struct {
        uint8_t prefix[12];
        size_t prefix_size;
        size_t offset;
    } forms[] = {
        {{0}, 12, 12},                        /* compatible, which also covers :: and ::1 */
        {{[10] = 0xff, 0xff}, 12, 12},        /* mapped */
        {{[8] = 0xff, 0xff}, 12, 12},         /* translated */
        {{0, 0x64, 0xff, 0x9b}, 12, 12},      /* NAT64 */
        {{0, 0x64, 0xff, 0x9b, 0, 1}, 6, 12}, /* NAT64 for local use */
        {{0x20, 0x02}, 2, 2},                 /* 6to4 */
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        if (memcmp(ip, forms[i].prefix, forms[i].prefix_size) == 0)
            return ip + forms[i].offset;
    return NULL;
}

static bool is_special_v6(const struct in6_addr *ip)
{
    static const uint8_t metadata[16] = {0xfd, 0x00, 0x0e, 0xc2, [14] = 0x02, 0x54};
    const uint8_t *v4 = embedded_v4(ip->s6_addr);
    if (v4)
        return is_special_v4(v4);
    return IN6_IS_ADDR_LINKLOCAL(ip) || IN6_IS_ADDR_MULTICAST(ip) ||
           memcmp(ip->s6_addr, metadata, sizeof metadata) == 0;
}

bool destination_is_allowed(const struct address *address, const struct network_list *exceptions)
{
    bool special = address->any.sa_family == AF_INET
                       ? is_special_v4((const uint8_t *)&address->v4.sin_addr)
                       : is_special_v6(&address->v6.sin6_addr);
    return !special || networks_contain(exceptions, address);
}
