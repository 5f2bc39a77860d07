#include "proxy/http/directives.h"

#include "proxy/http/dictionary.h"
#include "proxy/http/syntax.h"

static const char *const names[DIRECTIVE_UNKNOWN] = {
    [DIRECTIVE_MAX_AGE] = "max-age",
    [DIRECTIVE_S_MAXAGE] = "s-maxage",
    [DIRECTIVE_MAX_STALE] = "max-stale",
    [DIRECTIVE_MIN_FRESH] = "min-fresh",
    [DIRECTIVE_STALE_WHILE_REVALIDATE] = "stale-while-revalidate",
    [DIRECTIVE_STALE_IF_ERROR] = "stale-if-error",
    [DIRECTIVE_NO_CACHE] = "no-cache",
    [DIRECTIVE_NO_STORE] = "no-store",
    [DIRECTIVE_PRIVATE] = "private",
    [DIRECTIVE_PUBLIC] = "public",
    [DIRECTIVE_MUST_REVALIDATE] = "must-revalidate",
    [DIRECTIVE_PROXY_REVALIDATE] = "proxy-revalidate",
    [DIRECTIVE_MUST_UNDERSTAND] = "must-understand",
    [DIRECTIVE_ONLY_IF_CACHED] = "only-if-cached",
};

static enum directive take_directive(struct span *member)
{
    struct span name = take_while(member, CHAR_TOKEN);
    enum directive directive = 0;
    while (directive < DIRECTIVE_UNKNOWN && !span_equal_nocase(name, span_of(names[directive])))
        directive++;
    return directive;
}

static bool takes_seconds(enum directive directive)
{
    return directive <= DIRECTIVE_STALE_IF_ERROR;
}

/* The argument in what follows a directive's name, without quotes. */
static struct span argument_of(struct span tail)
{
    if (!take_char(&tail, '='))
        return (struct span){0};
    return is_quoted(tail) ? (struct span){tail.at + 1, tail.len - 2} : tail;
}

bool parse_delta_seconds(struct span text, int64_t *seconds)
{
    uint64_t number;
    if (!take_number(&text, SECONDS_MAX, &number) || text.len > 0)
        return false;
    *seconds = (int64_t)number;
    return true;
}

/* Whether a no-cache is met by leaving fields out. If not, it holds for the whole message. */
static bool names_removable_fields(struct span list)
{
    do {
        struct span name = take_member(&list);
        if (!consists_of(name, CHAR_TOKEN) || (FIELD_BIT(http_field_id(name)) & FIELDS_ESSENTIAL))
            return false;
    } while (take_char(&list, ','));
    return true;
}

static void note_seconds(struct directives *directives, enum directive directive, struct span tail)
{
    int64_t seconds;
    if (!parse_delta_seconds(argument_of(tail), &seconds))
        seconds = directive == DIRECTIVE_MAX_STALE && tail.len == 0 ? SECONDS_MAX : 0;
    int64_t *noted = &directives->seconds[directive];
    bool stricter = directive == DIRECTIVE_MIN_FRESH ? seconds > *noted : seconds < *noted;
    if (!directives->has[directive] || stricter)
        *noted = seconds;
}

static void note_member(struct directives *directives, struct span member)
{
    enum directive directive = take_directive(&member);
    if (directive == DIRECTIVE_UNKNOWN ||
        (directive == DIRECTIVE_NO_CACHE && names_removable_fields(argument_of(member))))
        return;
    if (takes_seconds(directive))
        note_seconds(directives, directive, member);
    directives->has[directive] = true;
}

struct directives directives_of(const struct http_head *head)
{
    struct directives directives = {0};
    struct member_walk walk = {.head = head, .id = FIELD_CACHE_CONTROL};
    for (struct span member; http_next_member(&walk, &member);)
        note_member(&directives, member);
    return directives;
}

/* In a dictionary the last of a repeated key counts. */
static bool note_dictionary(struct directives *directives, struct span line)
{
    do {
        struct dictionary_member member;
        if (!dictionary_take(&line, &member))
            return false;
        enum directive directive = take_directive(&member.key);
        if (directive == DIRECTIVE_UNKNOWN)
            continue;
        if (takes_seconds(directive) &&
            !parse_delta_seconds(member.value, &directives->seconds[directive]))
            return false;
        directives->has[directive] = !span_equal(member.value, SPAN("?0"));
    } while (line.len > 0);
    return true;
}

bool directives_for_cdn(const struct http_head *response, struct directives *directives)
{
    if (!http_has(response, FIELD_CDN_CACHE_CONTROL))
        return false;
    struct directives targeted = {0};
    for (size_t i = 0; i < response->field_count; i++)
        if (response->fields[i].id == FIELD_CDN_CACHE_CONTROL &&
            !note_dictionary(&targeted, response->fields[i].value))
            return false;
    *directives = targeted;
    return true;
}

struct field_set directives_uncached_fields(const struct http_head *authority,
                                            const struct http_head *head)
{
    struct field_set set = {0};
    struct member_walk walk = {.head = authority, .id = FIELD_CACHE_CONTROL};
    for (struct span member; http_next_member(&walk, &member);)
        if (take_directive(&member) == DIRECTIVE_NO_CACHE)
            for (struct span list = argument_of(member); list.len > 0;)
                http_mark_named(head, span_trim(span_cut(&list, ',')), &set);
    return set;
}
