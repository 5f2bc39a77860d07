#include "proxy/net/destination.h"
#include "unit.h"

static bool allowed(const char *ip, const struct network_list *exceptions)
{
    struct address address;
    CU_ASSERT_FATAL(address_from_ip(span_of(ip), 80, &address));
    return destination_is_allowed(&address, exceptions);
}

TEST(special_addresses_are_refused_in_every_spelling)
{
    static const char *const ips[] = {
        "127.0.0.1",
        "127.255.0.9",
        "0.0.0.0",
        "0.1.2.3",
        "169.254.169.254",
        "224.0.0.1",
        "239.255.255.250",
        "255.255.255.255",
        "::",
        "::1",
        "fe80::1",
        "febf::1",
        "ff02::1",
        "fd00:ec2::254",
        "::ffff:127.0.0.1",
        "::ffff:a9fe:a9fe",
        "::127.0.0.1",
        "::ffff:0:127.0.0.1",
        "64:ff9b::169.254.169.254",
        "64:ff9b:1::127.0.0.1",
        "2002:7f00:1::",
    };
    for (size_t i = 0; i < COUNT_OF(ips); i++)
        CU_ASSERT_FALSE(allowed(ips[i], &(struct network_list){0}));
}

TEST(public_and_private_addresses_are_allowed)
{
    static const char *const ips[] = {
        "10.0.0.1",         "172.16.0.1", "192.168.1.255",   "192.0.2.1",
        "126.255.255.255",  "128.0.0.1",  "169.253.0.1",     "223.1.1.1",
        "2001:db8::1",      "fd00::254",  "::ffff:10.0.0.1", "64:ff9b::192.0.2.1",
        "2002:c000:201::1",
    };
    for (size_t i = 0; i < COUNT_OF(ips); i++)
        CU_ASSERT(allowed(ips[i], &(struct network_list){0}));
}

TEST(an_exception_opens_only_its_own_network)
{
    struct network network;
    CU_ASSERT_FATAL(network_parse(SPAN("127.0.0.0/24"), &network));
    struct network_list exceptions = {&network, 1};
    CU_ASSERT(allowed("127.0.0.9", &exceptions));
    CU_ASSERT(allowed("::ffff:127.0.0.9", &exceptions));
    CU_ASSERT_FALSE(allowed("127.0.1.9", &exceptions));
    CU_ASSERT_FALSE(allowed("::1", &exceptions));
}
