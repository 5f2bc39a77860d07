/* Validators and conditional requests (RFC 9110, 8.8 and 13). */
#pragma once

#include "proxy/http/head.h"

/* The spans point into the head's text, and are empty where the field is absent. */
struct validators {
    struct span etag;
    struct span last_modified;
    int64_t modified_s; /* Last-Modified, failing that Date, or DATE_NONE */
    /* What names the very bytes: a strong ETag, or failing that a Last-Modified at least a second
     * before Date. Empty if there is neither. */
    struct span strong;
    bool etag_is_strong;
    bool date_is_strong; /* Last-Modified is that old, with or without an ETag */
};

struct validators http_validators(const struct http_head *response, int64_t now_s);
/* Whether If-None-Match, or failing that If-Modified-Since, calls for a 304. */
bool http_is_not_modified(const struct http_head *request, const struct validators *stored,
                          int64_t now_s);
/* True if there is no If-Range, or it matches strongly. */
bool http_if_range_holds(const struct http_head *request, const struct validators *stored);
/* Whether a 304 or a HEAD response speaks of the stored one: no validator that both have differs.
 * ETags are compared weakly, and where both have one it alone decides. */
bool http_validators_agree(const struct validators *stored, const struct validators *update);
/* Whether a response repeats the stored one's validators to the letter, and contradicts none. */
bool http_validators_match(const struct validators *stored, const struct validators *part);
