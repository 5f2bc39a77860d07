/* Little-endian fields, read with bounds checks. */
#pragma once

#include "base/text.h"

#include <endian.h>
#include <string.h>

/* A read past the end gives zeroes and sets `overrun`, so a decoder checks once, at its end. */
struct wire_reader {
    struct span rest;
    bool overrun;
};

static inline struct span wire_take(struct wire_reader *reader, size_t count)
{
    if (count > reader->rest.len) {
        reader->overrun = true;
        return (struct span){"", 0};
    }
    struct span taken = {reader->rest.at, count};
    reader->rest = (struct span){taken.at + count, reader->rest.len - count};
    return taken;
}

static inline uint64_t wire_get(struct wire_reader *reader, size_t width)
{
    struct span field = wire_take(reader, width);
    uint64_t value = 0;
    memcpy(&value, field.at, field.len);
    return le64toh(value);
}

/* Both return the address after what they wrote. */
static inline char *wire_put(char *at, uint64_t value, size_t width)
{
    value = htole64(value);
    memcpy(at, &value, width);
    return at + width;
}

static inline char *wire_put_span(char *at, struct span span)
{
    if (span.len > 0)
        memcpy(at, span.at, span.len);
    return at + span.len;
}
