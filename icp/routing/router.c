#include "icp/routing/router.h"

#include "icp/routing/carp.h"
#include "icp/routing/rendezvous.h"

#include <assert.h>
#include <math.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <strings.h>

#define BUCKETS 256
#define MIN_WEIGHT 0.001
#define MAX_WEIGHT 1000000
/* A hot URL is spread until each part is this many times smaller than a member's mean load. */
#define PARTS_PER_MEMBER 64

const char *const hash_method_names[HASH_METHOD_COUNT] = {"static", "md5", "carp", "rendezvous"};

struct seat {
    size_t index; /* the caller's */
    uint64_t hash;
    uint32_t carp_hash;
    double weight;
    double carp_multiplier;
};

struct router {
    enum hash_method method;
    EVP_MD *md5;
    uint8_t bucket_seats[BUCKETS];
    size_t count;
    struct seat seats[]; /* by weight, then by hash */
};

struct candidate {
    const struct seat *seat;
    double score;
};

static bool check_members(const struct route_member *members, size_t count, struct error *error)
{
    if (count == 0 || count > ROUTER_MAX_MEMBERS)
        return fail(error, "a site has from 1 to %d members, not %zu", ROUTER_MAX_MEMBERS, count);
    for (size_t i = 0; i < count; i++) {
        if (!(members[i].weight >= MIN_WEIGHT && members[i].weight <= MAX_WEIGHT))
            return fail(error, "the weight of %s is %g, and must be from %g to %d", members[i].name,
                        members[i].weight, MIN_WEIGHT, MAX_WEIGHT);
        for (size_t other = 0; other < i; other++)
            if (strcasecmp(members[i].name, members[other].name) == 0)
                return fail(error, "two members of the site are named %s", members[i].name);
    }
    return true;
}

static struct seat seat_of(const struct route_member *member, size_t index)
{
    char *name = must_strdup(member->name);
    for (char *at = name; *at; at++)
        *at = (char)fold_ascii_case(*at);
    struct seat seat = {.index = index,
                        .hash = span_hash(span_of(name)),
                        .carp_hash = carp_member_hash(span_of(name)),
                        .weight = member->weight};
    free(name);
    return seat;
}

static int compare_seats(const void *left, const void *right)
{
    const struct seat *a = left, *b = right;
    if (a->weight != b->weight)
        return a->weight < b->weight ? -1 : 1;
    return (a->hash > b->hash) - (a->hash < b->hash);
}

static void apply_weights(struct router *router)
{
    double total = 0, shares[ROUTER_MAX_MEMBERS] = {0}, multipliers[ROUTER_MAX_MEMBERS];
    for (size_t i = 0; i < router->count; i++)
        total += router->seats[i].weight;
    for (size_t i = 0; i < router->count; i++)
        shares[i] = router->seats[i].weight / total;
    carp_multipliers(shares, router->count, multipliers);
    double covered = 0;
    for (size_t i = 0, bucket = 0; i < router->count; i++) {
        router->seats[i].carp_multiplier = multipliers[i];
        covered += shares[i];
        while (bucket < BUCKETS && (double)bucket + 0.5 < covered * BUCKETS)
            router->bucket_seats[bucket++] = (uint8_t)i;
    }
}

struct router *router_new(enum hash_method method, const struct route_member *members, size_t count,
                          struct error *error)
{
    if (!check_members(members, count, error))
        return NULL;
    EVP_MD *md5 = method == HASH_MD5 ? EVP_MD_fetch(NULL, "MD5", NULL) : NULL;
    if (method == HASH_MD5 && !md5) {
        fail(error, "this host's libcrypto offers no MD5");
        return NULL;
    }
    struct router *router = must_zalloc(sizeof *router + count * sizeof(struct seat));
    router->method = method;
    router->md5 = md5;
    router->count = count;
    for (size_t i = 0; i < count; i++)
        router->seats[i] = seat_of(&members[i], i);
    qsort(router->seats, count, sizeof(struct seat), compare_seats);
    apply_weights(router);
    return router;
}

void router_free(struct router *router)
{
    EVP_MD_free(router->md5);
    free(router);
}

static size_t first_up_from(const struct router *router, size_t seat, const bool *down)
{
    while (down && down[router->seats[seat].index])
        seat = (seat + 1) % router->count;
    return router->seats[seat].index;
}

static size_t md5_remainder(const struct router *router, struct span url)
{
    unsigned char digest[EVP_MAX_MD_SIZE];
    unsigned size = 0;
    if (!EVP_Digest(url.at, url.len, digest, &size, router->md5, NULL))
        abort(); /* out of memory */
    unsigned remainder = 0;
    for (unsigned i = 0; i < size; i++)
        remainder = (remainder << 8 | digest[i]) % (unsigned)router->count;
    return remainder;
}

/* Moves the `wanted` highest scores to the front. */
static void bring_forward(struct candidate *candidates, size_t count, size_t wanted)
{
    for (size_t place = 0; place < wanted; place++) {
        size_t best = place;
        for (size_t i = place + 1; i < count; i++)
            if (candidates[i].score > candidates[best].score)
                best = i;
        struct candidate displaced = candidates[place];
        candidates[place] = candidates[best];
        candidates[best] = displaced;
    }
}

static size_t highest_scoring(const struct router *router, const struct route_key *key,
                              const bool *down)
{
    bool carp = router->method == HASH_CARP;
    uint64_t hash = carp ? carp_url_hash(key->url) : span_hash(key->url);
    struct candidate candidates[ROUTER_MAX_MEMBERS];
    size_t count = 0;
    for (const struct seat *seat = router->seats; seat < router->seats + router->count; seat++)
        if (!down || !down[seat->index])
            candidates[count++] = (struct candidate){
                seat, carp ? carp_score((uint32_t)hash, seat->carp_hash, seat->carp_multiplier)
                           : rendezvous_score(hash, seat->hash, seat->weight)};
    assert(count > 0);
    size_t width = carp ? 1 : (size_t)ceil(key->share * (double)count * PARTS_PER_MEMBER);
    if (width > 1) {
        /* The first hash picks the URL's few members, and a second picks among them. */
        if (width < count) {
            bring_forward(candidates, count, width);
            count = width;
        }
        for (struct candidate *at = candidates; at < candidates + count; at++)
            at->score = rendezvous_score(hash + key->ticket, at->seat->hash, at->seat->weight);
    }
    bring_forward(candidates, count, 1);
    return candidates[0].seat->index;
}

size_t router_choose(const struct router *router, const struct route_key *key, const bool *down)
{
    if (router->method == HASH_STATIC)
        return first_up_from(router, router->bucket_seats[key->bucket], down);
    if (router->method == HASH_MD5)
        return first_up_from(router, md5_remainder(router, key->url), down);
    return highest_scoring(router, key, down);
}

uint8_t route_bucket(const struct address *origin)
{
    return origin->any.sa_family == AF_INET ? (uint8_t)ntohl(origin->v4.sin_addr.s_addr)
                                            : origin->v6.sin6_addr.s6_addr[15];
}
