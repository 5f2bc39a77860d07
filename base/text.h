/* A growing buffer. A zeroed one is empty. It is not NUL-terminated. */
#pragma once

#include "base/span.h"

struct text {
    char *at;
    size_t len;
    size_t capacity;
};

void text_add_number(struct text *text, uint64_t number);
PRINTF_LIKE(2) void text_format(struct text *text, const char *format, ...);
void text_drop_front(struct text *text, size_t count);
void text_free(struct text *text);               /* leaves it empty and usable */
void text_grow(struct text *text, size_t count); /* the slow half of text_reserve */

/* Returns room for `count` more characters. The caller adds what it wrote to `len`. */
static inline char *text_reserve(struct text *text, size_t count)
{
    if (!text->at || text->capacity - text->len < count)
        text_grow(text, count);
    return text->at + text->len;
}

static inline void text_add(struct text *text, struct span span)
{
    if (span.len == 0)
        return;
    memcpy(text_reserve(text, span.len), span.at, span.len);
    text->len += span.len;
}

static inline void text_add_char(struct text *text, char character)
{
    *text_reserve(text, 1) = character;
    text->len++;
}

static inline struct span text_span(const struct text *text)
{
    return (struct span){text->at, text->len};
}
