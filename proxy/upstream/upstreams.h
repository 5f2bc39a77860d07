/* What the exchanges of one loop share: its resolver and its idle connections. */
#pragma once

#include "proxy/upstream/exchange.h"

struct upstreams {
    struct loop *loop;
    const struct config *config; /* its owner replaces it on a reload */
    SSL_CTX *tls;                /* borrowed */
    struct resolver *resolver;
    struct pool *pool;
    struct reserve *reserve;   /* borrowed from a child, and shared by its loops; or NULL */
    struct wan_rate *wan_rate; /* borrowed, for the reserve's warming; or NULL */
    SSL_CTX *keyed_tls;        /* borrowed; its owner sets it before a hop is `keyed` */
};

struct upstreams *upstreams_new(struct loop *loop, const struct config *config, SSL_CTX *tls);
void upstreams_free(struct upstreams *upstreams); /* after every exchange is closed */
