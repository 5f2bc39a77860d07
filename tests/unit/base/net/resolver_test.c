/* Against a name server on loopback, whose behaviour depends on the name asked for. */
#include "base/net/resolver.h"
#include "base/net/socket.h"
#include "unit.h"

#include <event2/dns.h>
#include <event2/dns_struct.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static struct loop *loop;
static struct resolver *resolver;
static struct evdns_server_port *server;
static int server_fd;
static int questions, answers, answers_wanted;
static struct resolution last;

static void serve(struct evdns_server_request *request, UNUSED void *context)
{
    const char *name = request->questions[0]->name;
    bool wants_v4 = request->questions[0]->type == EVDNS_TYPE_A;
    int ttl_s = strstr(name, "brief") ? 0 : 60;
    questions++;
    if (strstr(name, "silent") || (strstr(name, "deaf-to-v6") && !wants_v4)) {
        evdns_server_request_drop(request);
        return;
    }
    bool exists = !strstr(name, "missing");
    struct in_addr v4[12];
    for (size_t i = 0; i < COUNT_OF(v4); i++)
        v4[i].s_addr = htonl(INADDR_LOOPBACK + i);
    if (exists && wants_v4)
        evdns_server_request_add_a_reply(request, name, strstr(name, "many") ? 12 : 1, v4, ttl_s);
    else if (exists)
        evdns_server_request_add_aaaa_reply(request, name, 1, &in6addr_loopback, ttl_s);
    evdns_server_request_respond(request, exists ? DNS_ERR_NONE : DNS_ERR_NOTEXIST);
}

static void set_up(void)
{
    struct error error;
    struct address address;
    address_parse(SPAN("127.0.0.1:0"), &address);
    server_fd = socket_bind_datagram(&address, &error);
    address = socket_local_address(server_fd);
    loop = loop_new("test");
    server = evdns_add_server_port_with_base(loop_base(loop), server_fd, 0, serve, NULL);
    resolver = resolver_new(loop, &(struct config){.dns_servers = {&address, 1}});
    questions = answers = answers_wanted = 0;
}

static void tear_down(void)
{
    resolver_free(resolver);
    evdns_close_server_port(server);
    close(server_fd);
    loop_free(loop);
}

static void on_done(UNUSED void *context, const struct resolution *resolution)
{
    last = *resolution;
    if (++answers == answers_wanted)
        loop_stop(loop);
}

static struct lookup *look_up(const char *host)
{
    return resolver_lookup(resolver, host, 80, on_done, NULL);
}

static void resolve(const char *host)
{
    int before = answers;
    look_up(host);
    CU_ASSERT_EQUAL(answers, before);
    answers_wanted++;
    loop_run(loop);
}

static bool has(size_t index, const char *expected)
{
    char text[ADDRESS_TEXT_SIZE];
    return index < last.count &&
           strcmp(address_format(&last.addresses[index], text), expected) == 0;
}

TEST(addresses_and_the_hosts_file_need_no_server)
{
    set_up();
    resolve("::1");
    CU_ASSERT(has(0, "[::1]:80"));
    resolve("LocalHost");
    CU_ASSERT(has(0, "127.0.0.1:80") || has(0, "[::1]:80"));
    resolve("a..test");
    CU_ASSERT_STRING_EQUAL(last.failure, "not a valid host name");
    CU_ASSERT_EQUAL(questions, 0);
    tear_down();
}

TEST(lookups_share_a_question_and_its_answer_while_it_lasts)
{
    set_up();
    look_up("a.test");
    answers_wanted++;
    resolve("a.test");
    resolve("a.test");
    CU_ASSERT(!last.failure && has(0, "127.0.0.1:80") && has(1, "[::1]:80"));
    CU_ASSERT_EQUAL(questions, 2);
    resolve("brief.test");
    resolve("brief.test");
    CU_ASSERT_EQUAL(questions, 6);
    tear_down();
}

TEST(neither_family_crowds_out_or_holds_up_the_other)
{
    set_up();
    resolve("many.test");
    CU_ASSERT(has(0, "127.0.0.1:80") && has(RESOLVER_MAX_ADDRESSES - 1, "[::1]:80"));
    questions = 0;
    resolve("deaf-to-v6.test");
    CU_ASSERT(last.count == 1 && questions == 2);
    resolve("missing.test");
    CU_ASSERT_STRING_EQUAL(last.failure, "no such host");
    tear_down();
}

TEST(a_cancelled_lookup_is_never_heard_of)
{
    set_up();
    lookup_cancel(look_up("127.0.0.1"));
    lookup_cancel(look_up("silent.test"));
    lookup_cancel(look_up("a.test"));
    resolve("a.test");
    CU_ASSERT(answers == 1 && has(0, "127.0.0.1:80"));
    tear_down();
}

TEST(open_questions_are_bounded)
{
    set_up();
    for (int i = 0; i < 1100; i++) {
        char host[32];
        snprintf(host, sizeof host, "silent-%d.test", i);
        lookup_cancel(look_up(host));
    }
    resolve("one-more.test");
    CU_ASSERT_STRING_EQUAL(last.failure, "too many names are being looked up");
    tear_down();
}
