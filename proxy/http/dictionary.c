#include "proxy/http/dictionary.h"

#include "proxy/http/syntax.h"

#include <string.h>

#define LOWER_CASE "abcdefghijklmnopqrstuvwxyz"
#define LETTERS LOWER_CASE "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define DIGITS "0123456789"

static bool take_one_of(struct span *rest, const char *set)
{
    return rest->len > 0 && rest->at[0] != '\0' && strchr(set, rest->at[0]) &&
           take_char(rest, rest->at[0]);
}

static void skip_all_of(struct span *rest, const char *set)
{
    while (take_one_of(rest, set))
        continue;
}

static bool take_key(struct span *rest)
{
    if (!take_one_of(rest, LOWER_CASE "*"))
        return false;
    skip_all_of(rest, LOWER_CASE DIGITS "_-.*");
    return true;
}

static bool take_numeral(struct span *rest)
{
    take_char(rest, '-');
    size_t whole = take_while(rest, CHAR_DIGIT).len;
    if (!take_char(rest, '.'))
        return whole >= 1 && whole <= 15;
    size_t fraction = take_while(rest, CHAR_DIGIT).len;
    return whole >= 1 && whole <= 12 && fraction >= 1 && fraction <= 3;
}

static bool take_rest_of_string(struct span *rest)
{
    while (rest->len > 0) {
        uint8_t character = (uint8_t)take_count(rest, 1).at[0];
        if (character == '"')
            return true;
        if (character < ' ' || character > '~' || (character == '\\' && !take_one_of(rest, "\"\\")))
            return false;
    }
    return false;
}

static bool take_bare_item(struct span *rest)
{
    if (take_char(rest, '"'))
        return take_rest_of_string(rest);
    if (take_char(rest, '?'))
        return take_one_of(rest, "01");
    if (take_char(rest, ':')) {
        skip_all_of(rest, LETTERS DIGITS "+/=");
        return take_char(rest, ':');
    }
    if (!take_one_of(rest, LETTERS "*"))
        return take_numeral(rest);
    do
        take_while(rest, CHAR_TOKEN);
    while (take_one_of(rest, ":/"));
    return true;
}

static bool take_parameters(struct span *rest)
{
    while (take_char(rest, ';')) {
        skip_all_of(rest, " ");
        if (!take_key(rest) || (take_char(rest, '=') && !take_bare_item(rest)))
            return false;
    }
    return true;
}

static bool take_value(struct span *rest)
{
    if (!take_char(rest, '('))
        return take_bare_item(rest);
    for (;;) {
        skip_all_of(rest, " ");
        if (take_char(rest, ')'))
            return true;
        if (!take_bare_item(rest) || !take_parameters(rest))
            return false;
        if (!take_char(rest, ' '))
            return take_char(rest, ')');
    }
}

static bool capture(struct span *rest, bool (*take)(struct span *), struct span *taken)
{
    *taken = *rest;
    bool valid = take(rest);
    taken->len -= rest->len;
    return valid;
}

bool dictionary_take(struct span *rest, struct dictionary_member *member)
{
    member->value = (struct span){0};
    if (!capture(rest, take_key, &member->key) ||
        (take_char(rest, '=') && !capture(rest, take_value, &member->value)) ||
        !take_parameters(rest))
        return false;
    take_while(rest, CHAR_BLANK);
    if (!take_char(rest, ','))
        return rest->len == 0;
    take_while(rest, CHAR_BLANK);
    return rest->len > 0;
}
