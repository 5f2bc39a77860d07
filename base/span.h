/* A borrowed run of characters, with no terminator. `at` may be NULL when `len` is 0. */
#pragma once

#include "base/util.h"

struct span {
    const char *at;
    size_t len;
};

#define SPAN(literal) ((struct span){"" literal, sizeof(literal) - 1})
/* The arguments for "%.*s". */
#define SPAN_ARGS(span) (int)(span).len, (span).at ? (span).at : ""

struct span span_of(const char *string); /* NULL gives an empty span */
char *span_dup(struct span span);
bool span_equal(struct span a, struct span b);
bool span_equal_nocase(struct span a, struct span b);
bool span_starts_with(struct span span, struct span prefix);
bool span_ends_with(struct span span, struct span suffix);
bool span_contains(struct span span, struct span part);
struct span span_skip(struct span span, size_t count);
struct span span_trim(struct span span); /* of spaces and tabs */
/* Returns what comes before the first `separator`, or all, and leaves what follows in `rest`. */
struct span span_cut(struct span *rest, char separator);
/* Digits only. False if there are none or they overflow 63 bits. */
bool span_to_number(struct span span, uint64_t *number);
uint64_t span_hash(struct span span); /* XXH3: the same on every node and in every release */
