#include "base/encoding.h"

#include <iconv.h>

/* What editors, and text pasted from a web page, leave where nobody can see it. */
static const struct {
    const char *found, *meant;
} unseen[] = {
    {"\r\n", "\n"},       {"\r", "\n"},
    {"\xef\xbb\xbf", ""}, /* a byte-order mark, which `cat` may have put in the middle */
    {"\xe2\x80\x8b", ""}, /* a zero-width space */
    {"\xc2\xa0", " "},    /* a no-break space */
};

static bool add_converted(struct text *utf8, struct span content, const char *encoding)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return false;
    char *in = (char *)content.at;
    size_t room = 2 * content.len;
    char *out = text_reserve(utf8, room);
    bool converted = iconv(converter, &in, &content.len, &out, &room) != (size_t)-1;
    utf8->len = (size_t)(out - utf8->at);
    iconv_close(converter);
    return converted;
}

/* NULL unless it is UTF-16. Without a mark, that shows in the zero half of the first character. */
static const char *utf16_kind(struct span content)
{
    if (content.len < 2)
        return NULL;
    if (span_starts_with(content, SPAN("\xff\xfe")) || (content.at[0] && !content.at[1]))
        return "UTF-16LE";
    if (span_starts_with(content, SPAN("\xfe\xff")) || (!content.at[0] && content.at[1]))
        return "UTF-16BE";
    return NULL;
}

/* Returns how many bytes it took. */
static size_t add_character(struct text *utf8, struct span rest)
{
    for (size_t i = 0; i < COUNT_OF(unseen); i++) {
        if (rest.at[0] == unseen[i].found[0] && span_starts_with(rest, span_of(unseen[i].found))) {
            text_add(utf8, span_of(unseen[i].meant));
            return strlen(unseen[i].found);
        }
    }
    text_add_char(utf8, rest.at[0]);
    return 1;
}

static bool add_lines(struct text *utf8, struct span lines)
{
    while (lines.len && lines.at[0] != '\0')
        lines = span_skip(lines, add_character(utf8, lines));
    return lines.len == 0;
}

bool text_add_decoded(struct text *utf8, struct span content)
{
    const char *encoding = utf16_kind(content);
    if (!encoding)
        return add_lines(utf8, content);
    struct text converted = {0};
    bool is_text =
        add_converted(&converted, content, encoding) && add_lines(utf8, text_span(&converted));
    text_free(&converted);
    return is_text;
}

bool span_is_utf8(struct span text)
{
    struct text copy = {0};
    bool is_valid = text.len == 0 || add_converted(&copy, text, "UTF-8");
    text_free(&copy);
    return is_valid;
}
