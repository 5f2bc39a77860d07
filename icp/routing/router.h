/* Which member of a site serves a URL. A router never changes, so any thread may use it. */
#pragma once

#include "base/address.h"
#include "base/error.h"

#define ROUTER_MAX_MEMBERS 256

enum hash_method {
    HASH_STATIC,
    HASH_MD5,
    HASH_CARP,
    HASH_RENDEZVOUS,
    HASH_METHOD_COUNT,
};

extern const char *const hash_method_names[HASH_METHOD_COUNT];

struct route_member {
    const char *name;
    double weight;
};

struct route_key {
    struct span url;
    uint8_t bucket;  /* for `static` */
    double share;    /* for `rendezvous`: of recent requests; with 0, the owner is chosen */
    uint64_t ticket; /* differs between requests, to spread those for a hot URL */
};

/* The members' order changes nothing but their indexes. Keeps no pointer into them. */
struct router *router_new(enum hash_method method, const struct route_member *members, size_t count,
                          struct error *error);
void router_free(struct router *router);
/* A member's index. `down` is NULL or has a flag for each member, not all of them set. */
size_t router_choose(const struct router *router, const struct route_key *key, const bool *down);

/* The low 8 bits of an origin's address. */
uint8_t route_bucket(const struct address *origin);
