#include "proxy/http/syntax.h"

enum {
    CONTROL = CHAR_LAX_TEXT,
    BLANK = CONTROL | CHAR_TEXT | CHAR_BLANK,
    MARK = CONTROL | CHAR_TEXT | CHAR_VISIBLE,
    ADDRESS_MARK = MARK | CHAR_AUTHORITY,
    TOKEN = MARK | CHAR_TOKEN,
    NAME = TOKEN | CHAR_HOST | CHAR_AUTHORITY,
    DIGIT = NAME | CHAR_DIGIT,
};

/* clang-format off */
const uint8_t http_char_classes[256] = {
    [1 ... 8] = CONTROL, [11 ... 12] = CONTROL, [14 ... 31] = CONTROL, [127] = CONTROL,
    ['\t'] = BLANK, [' '] = BLANK,
    ['0' ... '9'] = DIGIT,
    ['A' ... 'Z'] = NAME, ['a' ... 'z'] = NAME,
    ['-'] = NAME, ['.'] = NAME, ['_'] = NAME, ['~'] = NAME,
    ['!'] = TOKEN, ['#' ... '\''] = TOKEN, ['*'] = TOKEN, ['+'] = TOKEN,
    ['^'] = TOKEN, ['`'] = TOKEN, ['|'] = TOKEN,
    [':'] = ADDRESS_MARK, ['['] = ADDRESS_MARK, [']'] = ADDRESS_MARK,
    ['"'] = MARK, ['('] = MARK, [')'] = MARK, [','] = MARK, ['/'] = MARK, [';' ... '@'] = MARK,
    ['\\'] = MARK, ['{'] = MARK, ['}'] = MARK, [128 ... 255] = MARK,
};
/* clang-format on */

bool take_nocase(struct span *rest, struct span prefix)
{
    if (rest->len < prefix.len || !span_equal_nocase((struct span){rest->at, prefix.len}, prefix))
        return false;
    take_count(rest, prefix.len);
    return true;
}

bool take_number(struct span *rest, uint64_t ceiling, uint64_t *number)
{
    struct span digits = take_while(rest, CHAR_DIGIT);
    if (digits.len == 0)
        return false;
    if (!span_to_number(digits, number) || *number > ceiling)
        *number = ceiling;
    return true;
}

static bool starts_escape(struct span text, size_t at)
{
    return text.at[at] == '\\' && at + 1 < text.len &&
           (text.at[at + 1] == '"' || text.at[at + 1] == '\\');
}

/* A quote that is never closed stands for itself, so that it cannot hide a later "private". */
static size_t closing_quote(struct span text, size_t opening)
{
    for (size_t at = opening + 1; at < text.len; at++) {
        if (starts_escape(text, at))
            at++;
        else if (text.at[at] == '"')
            return at;
    }
    return opening;
}

struct span take_member(struct span *rest)
{
    size_t at = 0;
    for (; at < rest->len && rest->at[at] != ','; at++) {
        /* Skipping escapes out here too means that only one search for a closing quote can fail. */
        if (starts_escape(*rest, at))
            at++;
        else if (rest->at[at] == '"')
            at = closing_quote(*rest, at);
    }
    return span_trim(take_count(rest, at));
}

bool is_quoted(struct span text)
{
    return text.len >= 2 && text.at[0] == '"' && text.at[text.len - 1] == '"';
}

int hex_value(char character)
{
    if (char_is(character, CHAR_DIGIT))
        return character - '0';
    int lower = fold_ascii_case(character);
    return lower >= 'a' && lower <= 'f' ? lower - 'a' + 10 : -1;
}

void add_lower_case(struct text *out, struct span text)
{
    char *room = text_reserve(out, text.len);
    for (size_t i = 0; i < text.len; i++)
        room[i] = (char)fold_ascii_case(text.at[i]);
    out->len += text.len;
}
