#include "proxy/upstream/destination.h"

#include "proxy/upstream/this_host.h"

#include <arpa/inet.h>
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

/* It leads to this host, its link or its cloud's metadata service, or to no single host. */
static bool is_special(const struct address *address)
{
    return address->any.sa_family == AF_INET ? is_special_v4((const uint8_t *)&address->v4.sin_addr)
                                             : is_special_v6(&address->v6.sin6_addr);
}

static bool is_wildcard(const struct address *address)
{
    return address->any.sa_family == AF_INET ? address->v4.sin_addr.s_addr == htonl(INADDR_ANY)
                                             : IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr);
}

static struct address from_v4(const void *ip)
{
    struct address address = {.v4 = {.sin_family = AF_INET}};
    memcpy(&address.v4.sin_addr, ip, sizeof address.v4.sin_addr);
    return address;
}

/* Where the kernel takes a connection: one to 0.0.0.0 or :: goes to loopback. */
static struct address as_connected(const struct address *address)
{
    struct address plain = address_from_socket(&address->any);
    if (is_wildcard(&plain))
        address_from_ip(plain.any.sa_family == AF_INET ? SPAN("127.0.0.1") : SPAN("::1"), 0,
                        &plain);
    return plain;
}

static bool accepts(const struct address *listener, const struct address *address)
{
    if (!is_wildcard(listener))
        return address_same_ip(listener, address);
    bool takes_family = listener->any.sa_family == AF_INET6 || address->any.sa_family == AF_INET;
    return takes_family && may_be_this_host(address);
}

/* The address at which a translator or a relay would deliver the connection, or else the same. */
static struct address unwrapped(const struct address *address)
{
    bool may_wrap = address->any.sa_family == AF_INET6 && !address_is_loopback(address);
    const uint8_t *v4 = may_wrap ? embedded_v4(address->v6.sin6_addr.s6_addr) : NULL;
    return v4 ? from_v4(v4) : *address;
}

/* Also takes the old spellings, such as 0x7f.1, since another proxy may. */
static bool parse_literal(struct span host, struct address *address)
{
    if (address_from_ip(host, 0, address))
        return true;
    char terminated[ADDRESS_TEXT_SIZE] = "";
    struct in_addr ip;
    if (host.len == 0 || host.len >= sizeof terminated)
        return false;
    memcpy(terminated, host.at, host.len);
    if (!inet_aton(terminated, &ip))
        return false;
    *address = from_v4(&ip);
    return true;
}

/* A destination, known by its URL's host or by its resolved address. */
struct target {
    uint16_t port;
    struct span host;
    const struct address *address; /* or NULL */
};

static struct span without_final_dot(struct span host)
{
    return (struct span){host.at, host.len - span_ends_with(host, SPAN("."))};
}

static bool find_address(const struct target *target, struct address *address)
{
    if (target->address)
        *address = *target->address;
    else if (!parse_literal(without_final_dot(target->host), address))
        return false;
    *address = as_connected(address);
    return true;
}

static bool reaches_address(const struct target *target, const struct address *listener)
{
    struct address address;
    if (!find_address(target, &address))
        return false;
    struct address inner = unwrapped(&address);
    return accepts(listener, &address) ||
           (!address_same_ip(&inner, &address) && accepts(listener, &inner));
}

static bool reaches_listener(const struct target *target, const struct address *listener)
{
    /* Both families keep the port in one place, and a listener that is off has 0. */
    return htons(target->port) == listener->v4.sin_port && reaches_address(target, listener);
}

/* Only as the config spells the peer. Under any other name, it is for the peer to refuse. */
static bool reaches_peer(const struct target *target, const char *title)
{
    struct span host = without_final_dot(span_of(title));
    struct address peer;
    return address_from_ip(host, 0, &peer)
               ? reaches_address(target, &peer)
               : span_equal_nocase(without_final_dot(target->host), host);
}

/* The node's own address is trusted where its client's is not, so these are closed to requests. */
static const char *service_at(const struct config *config, const struct target *target)
{
    if (reaches_listener(target, &config->admin_listen))
        return "this cache's own admin";
    if (config->role == ROLE_PARENT && reaches_listener(target, &config->control_listen))
        return "this cache's own control";
    if (config->role == ROLE_PARENT && reaches_listener(target, &config->iscsi_listen))
        return "this cache's own iSCSI";
    for (size_t i = 0; i < config->parents.count; i++) {
        const struct parent_config *parent = &config->parents.items[i];
        if (target->port == parent->control_port && reaches_peer(target, parent->title))
            return "a parent's control";
        if (target->port == parent->iscsi_port && reaches_peer(target, parent->title))
            return "a parent's iSCSI";
    }
    return NULL;
}

/* Requests inside a tunnel carry no Via, so a proxy would take them for this node's own.
 * https_listen stays open, as a proxy's clients reach a mirror site there; PURGE allows for that.
 */
static const char *proxy_at(const struct config *config, const struct target *target)
{
    for (size_t i = 0; i < config->http_listen.count; i++)
        if (reaches_listener(target, &config->http_listen.items[i]))
            return "this cache's own proxy";
    for (size_t i = 0; i < config->parents.count; i++) {
        const struct parent_config *parent = &config->parents.items[i];
        if (target->port == parent->http_port && reaches_peer(target, parent->title))
            return "a parent's proxy";
    }
    for (size_t i = 0; i < config->siblings.count; i++) {
        const struct sibling_config *sibling = &config->siblings.items[i];
        if (target->port == sibling->http_port && reaches_peer(target, sibling->title))
            return "a sibling's proxy";
    }
    return NULL;
}

static const char *closed_port_at(const struct config *config, const struct target *target,
                                  enum destination_use use)
{
    const char *service = service_at(config, target);
    return service || use != DESTINATION_TUNNEL ? service : proxy_at(config, target);
}

static bool is_listed(const struct port_list *ports, uint16_t port)
{
    for (size_t i = 0; i < ports->count; i++) {
        if (port >= ports->items[i].first && port <= ports->items[i].last)
            return true;
    }
    return false;
}

bool destination_allows_url(const struct config *config, const struct url *url,
                            enum destination_use use, struct error *cause)
{
    bool tunnel = use == DESTINATION_TUNNEL;
    if (!is_listed(tunnel ? &config->connect_ports : &config->http_ports, url->port))
        return fail(cause, "Port %u is not in %s.", url->port,
                    tunnel ? "connect_ports" : "http_ports");
    const char *closed =
        closed_port_at(config, &(struct target){.port = url->port, .host = url->host}, use);
    return !closed ||
           fail(cause, "Port %u of %.*s is %s port.", url->port, SPAN_ARGS(url->host), closed);
}

bool destination_allows_address(const struct config *config, const struct address *address,
                                enum destination_use use, struct error *cause)
{
    char text[ADDRESS_TEXT_SIZE];
    const char *closed = closed_port_at(
        config, &(struct target){.port = address_port(address), .address = address}, use);
    if (closed)
        return fail(cause, "%s is %s port", address_format(address, text), closed);
    if (is_special(address) && !networks_contain(&config->allow_destinations, address))
        return fail(cause, "%s is a local or special address that allow_destinations does not list",
                    address_format_ip(address, text));
    return true;
}
