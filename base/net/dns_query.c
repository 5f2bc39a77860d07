#include "base/net/dns_query.h"

#include "base/log.h"

#include <event2/dns.h>
#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/queue.h>

#define DEADLINE_MS 15000
/* How long one family's addresses wait for the other's. Some servers never answer AAAA, while
 * many sites cannot do without IPv4. */
#define WAIT_FOR_V6_MS 50
#define WAIT_FOR_V4_MS 2000

struct dns_query {
    LIST_ENTRY(dns_query) link;
    uintptr_t serial;
    struct event *end;
    unsigned replies_due;
    int worst_result;
    int ttl_s;
    struct resolution v4, v6;
    dns_answered *answered;
    void *context;
};

/* evdns can call back after a request is cancelled, and even after its base is freed. So it is
 * given a serial number in place of a pointer, and a reply for a query that is gone finds nothing.
 */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static LIST_HEAD(, dns_query) live_queries;
static uintptr_t last_serial;

static void log_warnings(int is_warning, const char *message)
{
    if (is_warning)
        log_warning("DNS: %s", message);
}

static void redirect_log(void)
{
    evdns_set_log_fn(log_warnings);
}

struct evdns_base *dns_client_new(struct loop *loop, const struct address_list *servers)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, redirect_log);
    /* The lock also covers the random generator that evdns sets up for all its bases. */
    pthread_mutex_lock(&lock);
    struct evdns_base *client = evdns_base_new(loop_base(loop), 0);
    pthread_mutex_unlock(&lock);
    evdns_base_set_option(client, "timeout", "2");
    evdns_base_set_option(client, "max-inflight", "512");
    evdns_base_set_option(client, "randomize-case", "0"); /* some servers do not echo the case */
    if (servers->count == 0)
        evdns_base_resolv_conf_parse(client, DNS_OPTIONS_ALL & ~DNS_OPTION_HOSTSFILE,
                                     "/etc/resolv.conf");
    for (size_t i = 0; i < servers->count; i++)
        evdns_base_nameserver_sockaddr_add(client, &servers->items[i].any,
                                           address_size(&servers->items[i]), 0);
    return client;
}

void dns_client_free(struct evdns_base *client)
{
    evdns_base_free(client, 0);
}

static const char *explain(int result)
{
    switch (result) {
    case DNS_ERR_NOTEXIST:
        return "no such host";
    case DNS_ERR_NONE:
    case DNS_ERR_NODATA:
        return "the host has no address";
    case DNS_ERR_TIMEOUT:
        return "the name servers did not answer";
    default:
        return "the name servers could not answer";
    }
}

static void on_end(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct dns_query *query = argument;
    struct resolution all = query->v4;
    size_t kept_for_v6 = MIN(query->v6.count, RESOLVER_MAX_ADDRESSES / 2);
    all.count = MIN(all.count, RESOLVER_MAX_ADDRESSES - kept_for_v6);
    for (size_t i = 0; i < query->v6.count && all.count < RESOLVER_MAX_ADDRESSES; i++)
        all.addresses[all.count++] = query->v6.addresses[i];
    if (all.count == 0)
        all.failure = explain(query->replies_due ? DNS_ERR_TIMEOUT : query->worst_result);
    query->answered(query->context, &all, query->ttl_s);
}

static struct dns_query *find(uintptr_t serial)
{
    struct dns_query *query;
    pthread_mutex_lock(&lock);
    LIST_FOREACH (query, &live_queries, link)
        if (query->serial == serial)
            break;
    pthread_mutex_unlock(&lock);
    return query;
}

static void keep_addresses(struct dns_query *query, bool is_v4, const void *records, size_t count)
{
    struct resolution *family = is_v4 ? &query->v4 : &query->v6;
    family->count = MIN(count, RESOLVER_MAX_ADDRESSES);
    for (size_t i = 0; i < family->count; i++) {
        struct address address = {.v6 = {.sin6_family = is_v4 ? AF_INET : AF_INET6}};
        if (is_v4)
            address.v4.sin_addr = ((const struct in_addr *)records)[i];
        else
            address.v6.sin6_addr = ((const struct in6_addr *)records)[i];
        family->addresses[i] = address_from_socket(&address.any);
    }
}

static void on_reply(int result, char type, int count, int ttl_s, void *records, void *serial)
{
    struct dns_query *query = find((uintptr_t)serial);
    if (!query)
        return;
    if (result == DNS_ERR_NONE && count > 0) {
        keep_addresses(query, type == DNS_IPv4_A, records, (size_t)count);
        query->ttl_s = MIN(query->ttl_s, ttl_s);
        timer_start(query->end, type == DNS_IPv4_A ? WAIT_FOR_V6_MS : WAIT_FOR_V4_MS);
    } else if (result != DNS_ERR_NODATA) {
        query->worst_result = result;
    }
    if (--query->replies_due == 0)
        timer_start(query->end, 0);
}

struct dns_query *dns_query_new(struct loop *loop, struct evdns_base *client, const char *host,
                                dns_answered *answered, void *context)
{
    struct dns_query *query = must_alloc(sizeof *query);
    *query = (struct dns_query){.ttl_s = INT_MAX, .answered = answered, .context = context};
    query->end = evtimer_new(loop_base(loop), on_end, query);
    pthread_mutex_lock(&lock);
    query->serial = ++last_serial;
    LIST_INSERT_HEAD(&live_queries, query, link);
    pthread_mutex_unlock(&lock);

    /* Search domains are for bare names only: they would delay every mistyped site. */
    int flags = strchr(host, '.') ? DNS_QUERY_NO_SEARCH : 0;
    void *serial = (void *)query->serial; // NOLINT(performance-no-int-to-ptr)
    if (evdns_base_count_nameservers(client) > 0) {
        query->replies_due +=
            evdns_base_resolve_ipv4(client, host, flags, on_reply, serial) != NULL;
        query->replies_due +=
            evdns_base_resolve_ipv6(client, host, flags, on_reply, serial) != NULL;
    }
    if (query->replies_due == 0)
        query->worst_result = DNS_ERR_UNKNOWN;
    timer_start(query->end, query->replies_due ? DEADLINE_MS : 0);
    return query;
}

void dns_query_free(struct dns_query *query)
{
    pthread_mutex_lock(&lock);
    LIST_REMOVE(query, link);
    pthread_mutex_unlock(&lock);
    event_free(query->end);
    free(query);
}
