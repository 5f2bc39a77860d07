/* The directives of Cache-Control (RFC 9111, 5.2) and CDN-Cache-Control (RFC 9213). */
#pragma once

#include "proxy/http/fields.h"

/* Where delta-seconds saturate (RFC 9111, 1.2.2). */
#define SECONDS_MAX ((int64_t)1 << 31)

enum directive {
    DIRECTIVE_MAX_AGE,
    DIRECTIVE_S_MAXAGE,
    DIRECTIVE_MAX_STALE,
    DIRECTIVE_MIN_FRESH,
    DIRECTIVE_STALE_WHILE_REVALIDATE,
    DIRECTIVE_STALE_IF_ERROR, /* the last that takes seconds */
    DIRECTIVE_NO_CACHE,       /* for the whole message */
    DIRECTIVE_NO_STORE,
    DIRECTIVE_PRIVATE,
    DIRECTIVE_PUBLIC,
    DIRECTIVE_MUST_REVALIDATE,
    DIRECTIVE_PROXY_REVALIDATE,
    DIRECTIVE_MUST_UNDERSTAND,
    DIRECTIVE_ONLY_IF_CACHED,
    DIRECTIVE_UNKNOWN,
};

struct directives {
    bool has[DIRECTIVE_UNKNOWN];
    int64_t seconds[DIRECTIVE_STALE_IF_ERROR + 1]; /* 0 if absent or invalid */
};

bool parse_delta_seconds(struct span text, int64_t *seconds);
/* Of a repeated directive, the most restrictive counts. */
struct directives directives_of(const struct http_head *head);
/* False, with `directives` unchanged, if the field is absent, empty or malformed. */
bool directives_for_cdn(const struct http_head *response, struct directives *directives);
/* The lines of `head` that a qualified no-cache in `authority` names. */
struct field_set directives_uncached_fields(const struct http_head *authority,
                                            const struct http_head *head);
