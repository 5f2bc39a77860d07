/* Five ways for caches to keep up with one server. Messages take no time, and none is lost. */
#pragma once

#include "proxy/lease/term.h"

#define CACHES 10
#define OBJECTS 100

enum scheme_kind {
    SCHEME_TTL,
    SCHEME_POLLING,
    SCHEME_INVALIDATION,
    SCHEME_AGE_LEASES,
    SCHEME_SPIRULA,
    SCHEME_COUNT,
};

/* All but `stale` count exchanges, of a message and its answer. */
struct tally {
    uint64_t stale;
    uint64_t fetches;       /* the answer had a body */
    uint64_t revalidations; /* the copy was still good */
    uint64_t invalidations;
    uint64_t renewals; /* of volume leases */
};

struct copy {
    unsigned version; /* 0 if there is none */
    int64_t good_until_ms;
};

struct served_object {
    unsigned version;
    int64_t changed_ms;
    struct term term;
    bool was_leased, was_purged;
    struct copy copies[CACHES];
};

struct scheme {
    enum scheme_kind kind;
    struct tally tally;
    struct served_object objects[OBJECTS];
};

void scheme_add_object(struct scheme *scheme, size_t object, int64_t changed_ms);
void scheme_read(struct scheme *scheme, size_t object, size_t cache, int64_t now_ms);
void scheme_change(struct scheme *scheme, size_t object, int64_t now_ms);
void scheme_pass_second(struct scheme *scheme);
/* How many records the server must keep. */
unsigned scheme_state(const struct scheme *scheme, int64_t now_ms);
