#include "base/text.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define SMALLEST_CAPACITY 128

void text_grow(struct text *text, size_t count)
{
    assert(count <= SIZE_MAX / 2 - text->len);
    size_t doubled = MAX(text->capacity * 2, SMALLEST_CAPACITY);
    text->capacity = MAX(doubled, text->len + count);
    text->at = must_realloc(text->at, text->capacity);
}

void text_add_number(struct text *text, uint64_t number)
{
    char digits[20];
    size_t first = sizeof digits;
    do {
        digits[--first] = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    text_add(text, (struct span){digits + first, sizeof digits - first});
}

void text_format(struct text *text, const char *format, ...)
{
    size_t needed = 0;
    size_t room;
    do {
        char *end = text_reserve(text, needed + 1);
        room = text->capacity - text->len;
        va_list arguments;
        va_start(arguments, format);
        int len = vsnprintf(end, room, format, arguments);
        va_end(arguments);
        assert(len >= 0);
        needed = (size_t)len;
    } while (needed >= room);
    text->len += needed;
}

void text_drop_front(struct text *text, size_t count)
{
    assert(count <= text->len);
    text->len -= count;
    if (count && text->len)
        memmove(text->at, text->at + count, text->len);
}

void text_free(struct text *text)
{
    free(text->at);
    *text = (struct text){0};
}
