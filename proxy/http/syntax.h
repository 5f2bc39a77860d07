/* The characters and small productions that HTTP's grammars share (RFC 9110, 5.6). */
#pragma once

#include "base/text.h"

enum char_class {
    CHAR_TOKEN = 1 << 0,
    CHAR_VISIBLE = 1 << 1,   /* no space or control; bytes above 127 count */
    CHAR_TEXT = 1 << 2,      /* visible, space or tab */
    CHAR_LAX_TEXT = 1 << 3,  /* all but NUL, CR and LF */
    CHAR_HOST = 1 << 4,      /* of a host's name */
    CHAR_AUTHORITY = 1 << 5, /* also of an IPv6 address and a port */
    CHAR_DIGIT = 1 << 6,
    CHAR_BLANK = 1 << 7,
};

extern const uint8_t http_char_classes[256];

static inline bool char_is(char character, enum char_class class)
{
    return http_char_classes[(uint8_t)character] & class;
}

/* The first `count` characters of `*rest`, which loses them. */
static inline struct span take_count(struct span *rest, size_t count)
{
    struct span taken = {rest->at, count};
    if (count > 0)
        *rest = (struct span){rest->at + count, rest->len - count};
    return taken;
}

static inline struct span take_while(struct span *rest, enum char_class class)
{
    size_t count = 0;
    while (count < rest->len && char_is(rest->at[count], class))
        count++;
    return take_count(rest, count);
}

static inline bool take_char(struct span *rest, char character)
{
    if (rest->len == 0 || rest->at[0] != character)
        return false;
    take_count(rest, 1);
    return true;
}

/* Whether there are characters, and all are of the class. */
static inline bool consists_of(struct span text, enum char_class class)
{
    return take_while(&text, class).len > 0 && text.len == 0;
}

bool take_nocase(struct span *rest, struct span prefix);
/* Takes one or more digits. A value above `ceiling` gives `ceiling`. */
bool take_number(struct span *rest, uint64_t ceiling, uint64_t *number);
/* Takes a list's member, trimmed and perhaps empty. Leaves the comma that ends it. */
struct span take_member(struct span *rest);

bool is_quoted(struct span text);
int hex_value(char character); /* -1 if it is no hexadecimal digit */
void add_lower_case(struct text *out, struct span text);
