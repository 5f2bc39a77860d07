#include "base/encoding.h"

#include <iconv.h>

static bool add_utf16(struct text *utf8, struct span content)
{
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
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

static bool add_lines(struct text *utf8, struct span lines)
{
    for (size_t i = 0; i < lines.len; i++) {
        if (lines.at[i] == '\0')
            return false;
        if (lines.at[i] != '\r')
            text_add_char(utf8, lines.at[i]);
        else if (i + 1 == lines.len || lines.at[i + 1] != '\n')
            text_add_char(utf8, '\n');
    }
    return true;
}

bool text_add_decoded(struct text *utf8, struct span content)
{
    if (span_starts_with(content, SPAN("\xef\xbb\xbf")))
        return add_lines(utf8, span_skip(content, 3));
    if (!span_starts_with(content, SPAN("\xff\xfe")) &&
        !span_starts_with(content, SPAN("\xfe\xff")))
        return add_lines(utf8, content);
    struct text converted = {0};
    bool is_text = add_utf16(&converted, content) && add_lines(utf8, text_span(&converted));
    text_free(&converted);
    return is_text;
}
