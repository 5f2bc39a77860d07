#include "base/span.h"

#include <xxhash.h>

char *span_dup(struct span span)
{
    char *string = must_alloc(span.len + 1);
    if (span.len)
        memcpy(string, span.at, span.len);
    string[span.len] = '\0';
    return string;
}

bool span_contains(struct span span, struct span part)
{
    return part.len == 0 || (span.len >= part.len && memmem(span.at, span.len, part.at, part.len));
}

static bool is_blank(char character)
{
    return character == ' ' || character == '\t';
}

struct span span_trim(struct span span)
{
    while (span.len && is_blank(span.at[0]))
        span = span_skip(span, 1);
    while (span.len && is_blank(span.at[span.len - 1]))
        span.len--;
    return span;
}

struct span span_cut(struct span *rest, char separator)
{
    const char *found = rest->len ? memchr(rest->at, separator, rest->len) : NULL;
    struct span before = {rest->at, found ? (size_t)(found - rest->at) : rest->len};
    *rest = span_skip(*rest, before.len + 1);
    return before;
}

bool span_to_number(struct span span, uint64_t *number)
{
    int64_t value = 0;
    if (span.len == 0)
        return false;
    for (size_t i = 0; i < span.len; i++) {
        int digit = span.at[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, digit, &value))
            return false;
    }
    *number = (uint64_t)value;
    return true;
}

uint64_t span_hash(struct span span)
{
    return XXH3_64bits(span.at, span.len);
}
