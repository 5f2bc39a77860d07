/* IPv4 and IPv6 addresses and networks. An IPv4-mapped address counts as IPv4 throughout. */
#pragma once

#include "base/span.h"

#include <netinet/in.h>

#define ADDRESS_TEXT_SIZE 64

struct address {
    union {
        struct sockaddr any; /* sa_family is AF_UNSPEC when there is no address */
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    };
};

struct network {
    struct address address;
    unsigned prefix_bits;
};

struct network_list {
    struct network *items;
    size_t count;
};

/* Splits HOST, HOST:PORT, [V6] or [V6]:PORT. `*port` is kept where none is given. */
bool split_host_port(struct span text, struct span *host, uint16_t *port);
bool address_from_ip(struct span ip, uint16_t port, struct address *address);
bool address_parse(struct span text, struct address *address); /* IP:PORT or [V6]:PORT */
struct address address_from_socket(const struct sockaddr *socket_address);
socklen_t address_size(const struct address *address);
uint16_t address_port(const struct address *address);
void address_set_port(struct address *address, uint16_t port);
bool address_same_ip(const struct address *a, const struct address *b);
bool address_equal(const struct address *a, const struct address *b);
bool address_is_loopback(const struct address *address);
/* Both return `text`. */
char *address_format(const struct address *address, char text[ADDRESS_TEXT_SIZE]);
char *address_format_ip(const struct address *address, char text[ADDRESS_TEXT_SIZE]);

bool network_parse(struct span text, struct network *network); /* IP or IP/BITS */
bool networks_contain(const struct network_list *networks, const struct address *address);
struct network_list networks_copy(const struct network_list *networks); /* free its items */
