#include "parent-target/allow_list.h"

#include <stdio.h>

static void add_once(struct text *lines, const char *entry)
{
    for (struct span rest = text_span(lines); rest.len > 0;)
        if (span_equal(span_cut(&rest, '\n'), span_of(entry)))
            return;
    text_format(lines, "%s\n", entry);
}

/* tgtd matches nothing against a prefix of no bits or of all bits, or with host bits set. */
static void add_network(struct text *lines, struct network network)
{
    bool ipv4 = network.address.any.sa_family == AF_INET;
    if (network.prefix_bits == 0) {
        add_once(lines, ipv4 ? "0.0.0.0/1" : "::/1");
        add_once(lines, ipv4 ? "128.0.0.0/1" : "8000::/1");
        return;
    }
    unsigned address_bits = ipv4 ? 32 : 128;
    uint8_t *bytes =
        ipv4 ? (uint8_t *)&network.address.v4.sin_addr : network.address.v6.sin6_addr.s6_addr;
    for (unsigned bit = network.prefix_bits; bit < address_bits; bit++)
        bytes[bit / 8] &= (uint8_t) ~(0x80U >> (bit % 8));

    char ip[ADDRESS_TEXT_SIZE];
    char entry[2 * ADDRESS_TEXT_SIZE];
    address_format_ip(&network.address, ip);
    (void)snprintf(entry, sizeof entry, "%s/%u", ip, network.prefix_bits);
    add_once(lines, network.prefix_bits == address_bits ? ip : entry);
}

void allow_list_format(struct text *lines, const struct network_list *networks)
{
    for (size_t i = 0; i < networks->count; i++)
        add_network(lines, networks->items[i]);
}
