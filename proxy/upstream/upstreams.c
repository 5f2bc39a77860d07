#include "proxy/upstream/upstreams.h"

#include "base/net/resolver.h"
#include "proxy/upstream/pool.h"

#include <stdlib.h>

struct upstreams *upstreams_new(struct loop *loop, const struct config *config, SSL_CTX *tls)
{
    struct upstreams *upstreams = must_alloc(sizeof *upstreams);
    *upstreams = (struct upstreams){
        .loop = loop,
        .config = config,
        .tls = tls,
        .resolver = resolver_new(loop, config),
        .pool = pool_new(loop, config->upstream_idle_timeout),
    };
    return upstreams;
}

void upstreams_free(struct upstreams *upstreams)
{
    pool_free(upstreams->pool);
    resolver_free(upstreams->resolver);
    free(upstreams);
}
