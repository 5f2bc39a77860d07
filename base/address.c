#include "base/address.h"

#include <arpa/inet.h>
#include <stdio.h>

#define MAPPED_PREFIX_BYTES 12

bool split_host_port(struct span text, struct span *host, uint16_t *port)
{
    struct span rest = text;
    struct span name;
    if (span_starts_with(text, SPAN("["))) {
        rest = span_skip(text, 1);
        name = span_cut(&rest, ']');
        if (name.len + 1 == text.len || !span_contains(name, SPAN(":")))
            return false;
    } else {
        name = span_cut(&rest, ':');
        rest = span_skip(text, name.len);
    }
    uint64_t number = *port;
    bool port_is_sound =
        rest.len == 0 ||
        (rest.at[0] == ':' && span_to_number(span_skip(rest, 1), &number) && number <= UINT16_MAX);
    if (name.len == 0 || !port_is_sound)
        return false;
    *host = name;
    *port = (uint16_t)number;
    return true;
}

static struct address unmapped(const struct address *address)
{
    if (address->any.sa_family != AF_INET6 || !IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr))
        return *address;
    struct address plain = {.v6 = {0}};
    plain.v4.sin_family = AF_INET;
    plain.v4.sin_port = address->v6.sin6_port;
    memcpy(&plain.v4.sin_addr, address->v6.sin6_addr.s6_addr + MAPPED_PREFIX_BYTES,
           sizeof plain.v4.sin_addr);
    return plain;
}

bool address_from_ip(struct span ip, uint16_t port, struct address *address)
{
    char string[INET6_ADDRSTRLEN] = "";
    if (ip.len == 0 || ip.len >= sizeof string || memchr(ip.at, '\0', ip.len))
        return false;
    memcpy(string, ip.at, ip.len);
    struct address parsed = {.v6 = {0}};
    if (inet_pton(AF_INET, string, &parsed.v4.sin_addr) == 1)
        parsed.any.sa_family = AF_INET;
    else if (inet_pton(AF_INET6, string, &parsed.v6.sin6_addr) == 1)
        parsed.any.sa_family = AF_INET6;
    else
        return false;
    address_set_port(&parsed, port);
    *address = unmapped(&parsed);
    return true;
}

bool address_parse(struct span text, struct address *address)
{
    struct span host;
    uint16_t port = 0;
    return split_host_port(text, &host, &port) && host.len < text.len &&
           !span_ends_with(text, SPAN("]")) && address_from_ip(host, port, address);
}

struct address address_from_socket(const struct sockaddr *socket_address)
{
    struct address address = {.v6 = {0}};
    if (socket_address->sa_family == AF_INET)
        memcpy(&address.v4, socket_address, sizeof address.v4);
    else if (socket_address->sa_family == AF_INET6)
        memcpy(&address.v6, socket_address, sizeof address.v6);
    return unmapped(&address);
}

socklen_t address_size(const struct address *address)
{
    return address->any.sa_family == AF_INET6 ? sizeof address->v6 : sizeof address->v4;
}

uint16_t address_port(const struct address *address)
{
    return ntohs(address->any.sa_family == AF_INET6 ? address->v6.sin6_port : address->v4.sin_port);
}

void address_set_port(struct address *address, uint16_t port)
{
    if (address->any.sa_family == AF_INET6)
        address->v6.sin6_port = htons(port);
    else
        address->v4.sin_port = htons(port);
}

/* In network order: 4 bytes, 16, or none. */
static struct span ip_bytes(const struct address *address)
{
    if (address->any.sa_family == AF_INET)
        return (struct span){(const char *)&address->v4.sin_addr, sizeof(struct in_addr)};
    if (address->any.sa_family != AF_INET6)
        return SPAN("");
    struct span all = {(const char *)&address->v6.sin6_addr, sizeof(struct in6_addr)};
    return span_skip(all, IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr) ? MAPPED_PREFIX_BYTES : 0);
}

bool address_same_ip(const struct address *a, const struct address *b)
{
    return span_equal(ip_bytes(a), ip_bytes(b));
}

bool address_equal(const struct address *a, const struct address *b)
{
    return address_same_ip(a, b) && address_port(a) == address_port(b);
}

bool address_is_loopback(const struct address *address)
{
    if (address->any.sa_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
    return ntohl(address->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

char *address_format_ip(const struct address *address, char text[ADDRESS_TEXT_SIZE])
{
    struct span ip = ip_bytes(address);
    if (ip.len == 0)
        return memcpy(text, "-", sizeof "-");
    inet_ntop(ip.len == sizeof(struct in_addr) ? AF_INET : AF_INET6, ip.at, text, INET6_ADDRSTRLEN);
    return text;
}

char *address_format(const struct address *address, char text[ADDRESS_TEXT_SIZE])
{
    char ip[ADDRESS_TEXT_SIZE];
    bool v6 = strchr(address_format_ip(address, ip), ':') != NULL;
    snprintf(text, ADDRESS_TEXT_SIZE, v6 ? "[%.46s]:%u" : "%.46s:%u", ip, address_port(address));
    return text;
}

bool network_parse(struct span text, struct network *network)
{
    struct span prefix = text;
    struct span ip = span_cut(&prefix, '/');
    if (!address_from_ip(ip, 0, &network->address))
        return false;
    uint64_t written_bits = span_contains(ip, SPAN(":")) ? 128 : 32;
    uint64_t bits = written_bits;
    if (ip.len < text.len && (!span_to_number(prefix, &bits) || bits > written_bits))
        return false;
    uint64_t mapped_bits = written_bits - 8 * ip_bytes(&network->address).len;
    if (bits < mapped_bits)
        return false;
    network->prefix_bits = (unsigned)(bits - mapped_bits);
    return true;
}

static bool network_contains(const struct network *network, struct span ip)
{
    struct span own = ip_bytes(&network->address);
    size_t whole_bytes = network->prefix_bits / 8;
    unsigned odd_bits = network->prefix_bits % 8;
    return own.len == ip.len && memcmp(own.at, ip.at, whole_bytes) == 0 &&
           (!odd_bits ||
            (uint8_t)(own.at[whole_bytes] ^ ip.at[whole_bytes]) >> (8 - odd_bits) == 0);
}

bool networks_contain(const struct network_list *networks, const struct address *address)
{
    struct span ip = ip_bytes(address);
    for (size_t i = 0; i < networks->count; i++)
        if (network_contains(&networks->items[i], ip))
            return true;
    return false;
}

struct network_list networks_copy(const struct network_list *networks)
{
    struct network_list copy = {must_alloc((networks->count + 1) * sizeof *copy.items),
                                networks->count};
    for (size_t i = 0; i < copy.count; i++)
        copy.items[i] = networks->items[i];
    return copy;
}
