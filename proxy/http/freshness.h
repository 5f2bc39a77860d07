/* What a shared cache may store, and for how long it may use it (RFC 9111, 5861 and 9213). */
#pragma once

#include "proxy/http/credentials.h"

#define SECONDS_UNSET (-1)

/* What a request's Cache-Control (or, lacking that, Pragma) asks. */
struct request_directives {
    bool no_cache;
    bool no_store;
    bool only_if_cached;
    int64_t max_age_s; /* each SECONDS_UNSET if absent */
    int64_t min_fresh_s;
    int64_t max_stale_s;
    int64_t stale_if_error_s;
};

/* What the operator says about a URL. */
struct freshness_rules {
    int64_t max_heuristic_s; /* 0 never guesses */
    int64_t lifetime_s;      /* for a 200 that states none; SECONDS_UNSET leaves it to the guess */
    bool override_lifetime;  /* lifetime_s also replaces a stated one; never no-store or private */
    bool never_stale;        /* as if the response said must-revalidate */
    bool is_index;           /* revalidated before each use, unless upstream is down */
    bool use_cdn_cache_control;
};

struct freshness {
    int64_t lifetime_s;   /* 0 with an unqualified no-cache */
    bool must_revalidate; /* never served stale: also proxy-revalidate, s-maxage and no-cache */
    bool is_anonymous;    /* fetched with no credentials, so it may outlast the origin's word */
    bool is_index;
    int64_t index_lifetime_s; /* what an index states, which counts only while upstream is down */
    int64_t stale_while_revalidate_s; /* each 0 if absent */
    int64_t stale_if_error_s;
};

struct request_directives http_request_directives(const struct http_head *request);

/* Fills `freshness` whatever it returns. False if the response may not be stored, has `Vary: *`,
 * or could never be used again (no lifetime, no stale allowance and no validator). A 206 is judged
 * like a 200.
 *
 * A response that was fetched with credentials may be one user's own, though it does not say so.
 * It gets only the lifetime that the origin grants: no rule, guess or request lengthens that. */
bool http_is_storable(const struct http_head *response, enum credentials fetched_with,
                      const struct freshness_rules *rules, int64_t now_s,
                      struct freshness *freshness);

/* The corrected initial age, given the time from request to response and the calendar now. */
int64_t http_initial_age_ms(const struct http_head *response, int64_t delay_ms, int64_t wall_ms);

enum reuse {
    REUSE_FRESH,
    REUSE_STALE,            /* the client's max-stale allows it */
    REUSE_WHILE_REFRESHING, /* stale-while-revalidate */
    REUSE_AFTER_VALIDATION,
};

enum reuse http_reuse(const struct freshness *freshness, int64_t age_ms,
                      const struct request_directives *request);
/* Whether it may stand in for a failure. `allowance_s` is how stale the operator lets it be when
 * no directive speaks; a request that demands validation or a younger response gets none. */
bool http_reuse_on_error(const struct freshness *freshness, int64_t age_ms,
                         const struct request_directives *request, int64_t allowance_s);
