#include "base/encoding.h"

#include <iconv.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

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

/* Files that were joined with `cat` have marks in the middle too. */
static bool add_lines(struct text *utf8, struct span lines)
{
    for (size_t i = 0; i < lines.len; i++) {
        if (lines.at[i] == '\0')
            return false;
        if (span_starts_with(span_skip(lines, i), SPAN(BYTE_ORDER_MARK)))
            i += strlen(BYTE_ORDER_MARK) - 1;
        else if (lines.at[i] != '\r')
            text_add_char(utf8, lines.at[i]);
        else if (i + 1 == lines.len || lines.at[i + 1] != '\n')
            text_add_char(utf8, '\n');
    }
    return true;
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
