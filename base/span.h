/* A borrowed run of characters, with no terminator. `at` may be NULL when `len` is 0. */
#pragma once

#include "base/util.h"

#include <string.h>

struct span {
    const char *at;
    size_t len;
};

#define SPAN(literal) ((struct span){"" literal, sizeof(literal) - 1})
/* The arguments for "%.*s". */
#define SPAN_ARGS(span) (int)(span).len, (span).at ? (span).at : ""

char *span_dup(struct span span);
bool span_contains(struct span span, struct span part);
struct span span_trim(struct span span); /* of spaces and tabs */
/* Returns what comes before the first `separator`, or all, and leaves what follows in `rest`. */
struct span span_cut(struct span *rest, char separator);
/* Digits only. False if there are none or they overflow 63 bits. */
bool span_to_number(struct span span, uint64_t *number);
uint64_t span_hash(struct span span); /* XXH3: the same on every node and in every release */

/* NULL gives an empty span. */
static inline struct span span_of(const char *string)
{
    return (struct span){string, string ? strlen(string) : 0};
}

static inline bool span_starts_with(struct span span, struct span prefix)
{
    return prefix.len == 0 || (span.len >= prefix.len && !memcmp(span.at, prefix.at, prefix.len));
}

static inline bool span_equal(struct span a, struct span b)
{
    return a.len == b.len && span_starts_with(a, b);
}

/* Skipping more than there is leaves nothing. */
static inline struct span span_skip(struct span span, size_t count)
{
    count = MIN(count, span.len);
    return count ? (struct span){span.at + count, span.len - count} : span;
}

static inline bool span_ends_with(struct span span, struct span suffix)
{
    return span.len >= suffix.len && span_equal(span_skip(span, span.len - suffix.len), suffix);
}

static inline int fold_ascii_case(char character)
{
    return character >= 'A' && character <= 'Z' ? character | 0x20 : character;
}

static inline bool span_equal_nocase(struct span a, struct span b)
{
    if (a.len != b.len)
        return false;
    for (size_t i = 0; i < a.len; i++)
        if (fold_ascii_case(a.at[i]) != fold_ascii_case(b.at[i]))
            return false;
    return true;
}
