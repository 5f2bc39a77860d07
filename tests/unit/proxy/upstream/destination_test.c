#include "proxy/upstream/destination.h"
#include "unit.h"

#include <stdio.h>
#include <stdlib.h>

static bool allowed(const char *ip, const struct network_list *exceptions)
{
    struct address address;
    CU_ASSERT_FATAL(address_from_ip(span_of(ip), 80, &address));
    struct config config = {.allow_destinations = *exceptions};
    return destination_allows_address(&config, &address, DESTINATION_HTTP, &(struct error){0});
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

struct verdict {
    const char *authority;
    const char *cause; /* NULL if it is allowed */
};

static void expect_cause(const struct verdict *verdict, bool is_allowed, const struct error *cause)
{
    bool right = verdict->cause ? !is_allowed && strstr(cause->text, verdict->cause) : is_allowed;
    if (!right)
        fprintf(stderr, "%s: %s\n", verdict->authority, is_allowed ? "allowed" : cause->text);
    CU_ASSERT(right);
}

/* Both checks must agree on a literal address. Nothing is connected to. */
static void expect(enum role role, const char *text, enum destination_use use,
                   const struct verdict *verdicts, size_t count)
{
    struct error cause;
    char *whole = must_format("allow_destinations = \"0.0.0.0/0, ::/0\"\n%s", text);
    struct config *config = config_parse(whole, role, &cause);
    CU_ASSERT_FATAL(config != NULL);
    for (const struct verdict *verdict = verdicts; verdict < verdicts + count; verdict++) {
        struct url url;
        struct address address;
        CU_ASSERT_FATAL(url_parse_authority(span_of(verdict->authority), &url));
        expect_cause(verdict, destination_allows_url(config, &url, use, &cause), &cause);
        if (address_from_ip(url.host, url.port, &address))
            expect_cause(verdict, destination_allows_address(config, &address, use, &cause),
                         &cause);
    }
    config_free(config);
    free(whole);
}

TEST(each_use_has_its_own_ports)
{
    static const struct verdict urls[] = {{"a:80", NULL}, {"a:25", "http_ports"}};
    static const struct verdict tunnels[] = {{"a:443", NULL}, {"a:80", "connect_ports"}};
    expect(ROLE_CHILD, "", DESTINATION_HTTP, urls, COUNT_OF(urls));
    expect(ROLE_CHILD, "", DESTINATION_TUNNEL, tunnels, COUNT_OF(tunnels));
}

TEST(a_bound_service_is_closed_at_its_address_in_every_spelling)
{
    static const struct verdict verdicts[] = {
        {"127.0.0.1:3129", "own admin"},
        {"[::ffff:7f00:1]:3129", "own admin"},
        {"[64:ff9b::127.0.0.1]:3129", "own admin"},
        {"0.0.0.0:3129", "own admin"},
        {"0x7f.1:3129", "own admin"},
        {"2130706433:3129", "own admin"},
        {"127.0.0.1.:3129", "own admin"},
        {"127.0.0.2:3129", NULL},
        {"[::1]:3129", NULL},
        {"[::]:3129", NULL},
        {"127.0.0.1:8080", NULL},
        {"127.0.0.1:3131", NULL},
        {"127.0.0.1:3260", NULL},
        {"a:3129", NULL},
    };
    expect(ROLE_CHILD, "", DESTINATION_HTTP, verdicts, COUNT_OF(verdicts));
}

TEST(a_wildcard_service_is_closed_at_the_addresses_that_it_takes)
{
    static const struct verdict verdicts[] = {
        {"127.9.9.9:3129", "own admin"},   {"[::1]:3129", NULL},
        {"127.9.9.9:3131", "own control"}, {"127.9.9.9:3260", "own iSCSI"},
        {"203.0.113.77:3260", NULL},       {"[2001:db8::77]:3260", NULL},
        {"127.0.0.1:3128", NULL},
    };
    expect(ROLE_PARENT, "admin_listen = 0.0.0.0:3129", DESTINATION_HTTP, verdicts,
           COUNT_OF(verdicts));
}

#define PEERS "parent \"Main.test\" {}\nparent \"192.0.2.9\" {}\nsibling \"192.0.2.8\" {}\n"

TEST(a_parents_services_are_closed_as_the_config_names_it)
{
    static const struct verdict verdicts[] = {
        {"main.test.:3131", "parent's control"},
        {"[::ffff:192.0.2.9]:3260", "parent's iSCSI"},
        {"main.test:80", NULL},
        {"other.test:3131", NULL},
        {"192.0.2.8:3260", NULL},
    };
    expect(ROLE_CHILD, PEERS, DESTINATION_HTTP, verdicts, COUNT_OF(verdicts));
}

TEST(no_tunnel_leads_to_a_proxy_of_the_cluster)
{
    static const struct verdict verdicts[] = {
        {"127.0.0.1:3128", "own proxy"},      {"127.0.0.1:3129", "own admin"},
        {"main.test:3128", "parent's proxy"}, {"192.0.2.8:3128", "sibling's proxy"},
        {"203.0.113.77:3128", NULL},
    };
    expect(ROLE_CHILD, PEERS "connect_ports = 1-65535", DESTINATION_TUNNEL, verdicts,
           COUNT_OF(verdicts));
}
