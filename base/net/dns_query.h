/* One name's A and AAAA records, through evdns. Everything runs on the loop's thread. */
#pragma once

#include "base/net/resolver.h"

/* With no servers, uses those of /etc/resolv.conf. */
struct evdns_base *dns_client_new(struct loop *loop, const struct address_list *servers);
void dns_client_free(struct evdns_base *client); /* after its queries */

/* Runs once, never inside dns_query_new, and may free the query. IPv4 addresses come first. */
typedef void dns_answered(void *context, const struct resolution *resolution, int ttl_s);

struct dns_query *dns_query_new(struct loop *loop, struct evdns_base *client, const char *host,
                                dns_answered *answered, void *context);
void dns_query_free(struct dns_query *query); /* at any time */
