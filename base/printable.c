#include "base/printable.h"

static bool is_printable(uint32_t code)
{
    static const struct {
        uint32_t first, last;
    } others[] = {
        {0, 0x1f},        {0x7f, 0x9f},           /* controls */
        {0x61c, 0x61c},   {0x200e, 0x200f},       /* marks of direction */
        {0x2028, 0x202e}, {0x2066, 0x2069},       /* line breaks, overrides and isolates */
        {0xd800, 0xdfff}, {0x110000, UINT32_MAX}, /* no characters */
    };
    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (code >= others[i].first && code <= others[i].last)
            return false;
    return true;
}

/* The length of the first character, or 0 if it has to be escaped. */
static size_t printable_length(struct span span)
{
    static const uint32_t smallest_of_length[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    unsigned char lead = (unsigned char)span.at[0];
    if (lead < 0x80)
        return is_printable(lead);
    size_t len = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
    if (lead < 0xc0 || lead >= 0xf8 || len > span.len)
        return 0;
    uint32_t code = lead & (0x7fU >> len);
    for (size_t i = 1; i < len; i++) {
        unsigned char next = (unsigned char)span.at[i];
        if ((next & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (next & 0x3f);
    }
    return code >= smallest_of_length[len] && is_printable(code) ? len : 0;
}

void text_add_printable(struct text *text, struct span foreign)
{
    while (foreign.len) {
        size_t len = printable_length(foreign);
        if (len)
            text_add(text, (struct span){foreign.at, len});
        else
            text_format(text, "\\x%02x", (unsigned char)*foreign.at);
        foreign = span_skip(foreign, MAX(len, 1));
    }
}

json_t *json_printable(struct span foreign)
{
    struct text text = {0};
    text_add_printable(&text, foreign);
    json_t *string = json_stringn(text.len ? text.at : "", text.len);
    text_free(&text);
    return string;
}
