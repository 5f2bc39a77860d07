/* Asynchronous name resolution for one loop, with a small cache of answers. */
#pragma once

#include "base/address.h"
#include "base/config/config.h"
#include "base/loop.h"

#define RESOLVER_MAX_ADDRESSES 8

struct resolution {
    const char *failure; /* NULL on success */
    size_t count;
    struct address addresses[RESOLVER_MAX_ADDRESSES];
};

typedef void resolver_done(void *context, const struct resolution *resolution);

/* Uses /etc/hosts, and `dns_servers` or else /etc/resolv.conf. */
struct resolver *resolver_new(struct loop *loop, const struct config *config);
void resolver_free(struct resolver *resolver); /* after every lookup has ended or been cancelled */

/* `done` runs once, later, never inside this call. `host` may be an IP address. */
struct lookup *resolver_lookup(struct resolver *resolver, const char *host, uint16_t port,
                               resolver_done *done, void *context);
void lookup_cancel(struct lookup *lookup); /* only before `done`, which then does not run */
