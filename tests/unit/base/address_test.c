#include "base/address.h"
#include "unit.h"

#include <arpa/inet.h>

static bool contains(const char *network_text, const char *ip)
{
    struct network network;
    struct address address;
    CU_ASSERT_FATAL(network_parse(span_of(network_text), &network));
    CU_ASSERT_FATAL(address_from_ip(span_of(ip), 0, &address));
    return networks_contain(&(struct network_list){&network, 1}, &address);
}

TEST(addresses_print_as_they_were_read)
{
    static const char *const good[] = {"192.0.2.1:80", "0.0.0.0:0", "[2001:db8::1]:65535"};
    static const char *const bad[] = {
        "",     "192.0.2.1", "192.0.2.1:",     "192.0.2.1:65536", "[::1]",   "::1:80",
        "[::1", "[::1]80",   "[192.0.2.1]:80", "host:80",         "127.1:80"};
    struct address address;
    char text[ADDRESS_TEXT_SIZE];
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        CU_ASSERT_FATAL(address_parse(span_of(good[i]), &address));
        CU_ASSERT_STRING_EQUAL(address_format(&address, text), good[i]);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        CU_ASSERT_FALSE(address_parse(span_of(bad[i]), &address));
    CU_ASSERT_FALSE(address_from_ip(SPAN("192.0.2.1\0x"), 0, &address));
}

TEST(a_missing_port_keeps_the_default)
{
    struct span host;
    uint16_t port = 80;
    CU_ASSERT(split_host_port(SPAN("[::1]"), &host, &port) && port == 80);
    CU_ASSERT(span_equal(host, SPAN("::1")));
    CU_ASSERT(split_host_port(SPAN("host:81"), &host, &port) && port == 81);
    CU_ASSERT_FALSE(split_host_port(SPAN(":81"), &host, &port));
}

TEST(a_mapped_address_is_ipv4)
{
    struct address raw = {.v6 = {.sin6_family = AF_INET6, .sin6_port = htons(80)}};
    inet_pton(AF_INET6, "::ffff:192.0.2.1", &raw.v6.sin6_addr);
    struct address plain = address_from_socket(&raw.any);
    char text[ADDRESS_TEXT_SIZE];
    CU_ASSERT_EQUAL(plain.any.sa_family, AF_INET);
    CU_ASSERT_STRING_EQUAL(address_format(&raw, text), "192.0.2.1:80");
    CU_ASSERT(address_equal(&raw, &plain));
    address_set_port(&plain, 81);
    CU_ASSERT(address_same_ip(&raw, &plain) && !address_equal(&raw, &plain));
    CU_ASSERT(contains("192.0.2.0/24", "::ffff:192.0.2.1"));
    CU_ASSERT(contains("::ffff:192.0.2.0/120", "192.0.2.9"));
}

TEST(networks_end_at_their_prefix)
{
    CU_ASSERT(contains("172.16.0.0/12", "172.31.255.255"));
    CU_ASSERT_FALSE(contains("172.16.0.0/12", "172.32.0.0"));
    CU_ASSERT(contains("fe80::/10", "febf::1") && !contains("fe80::/10", "fec0::1"));
    CU_ASSERT(contains("::1", "::1") && !contains("::1", "::2"));
    CU_ASSERT(contains("0.0.0.0/0", "192.0.2.1") && !contains("0.0.0.0/0", "::1"));
    struct network network;
    CU_ASSERT_FALSE(network_parse(SPAN("10.0.0.0/"), &network));
    CU_ASSERT_FALSE(network_parse(SPAN("::/129"), &network));
}
