#include "proxy/policy/pattern.h"

#include <string.h>

static const char *find_char(struct span text, char character)
{
    return text.len ? memchr(text.at, character, text.len) : NULL;
}

static struct span before(struct span text, const char *at)
{
    return (struct span){text.at, at ? (size_t)(at - text.at) : text.len};
}

/* Taking each literal at its first occurrence never loses a match, so there is no backtracking. */
static bool match_stars(struct span pattern, struct span text, struct pattern_match *match)
{
    const char *star = find_char(pattern, '*');
    if (!star)
        return span_equal(pattern, text);
    struct span literal = before(pattern, star);
    if (!span_starts_with(text, literal))
        return false;
    for (;;) {
        text = span_skip(text, literal.len);
        pattern = span_skip(pattern, literal.len + 1);
        star = find_char(pattern, '*');
        literal = before(pattern, star);
        if (!star)
            break;
        const char *found = memmem(text.at, text.len, literal.at, literal.len);
        if (!found)
            return false;
        match->stars[match->star_count++] = before(text, found);
        text = span_skip(text, (size_t)(found - text.at));
    }
    if (!span_ends_with(text, literal))
        return false;
    match->stars[match->star_count++] = (struct span){text.at, text.len - literal.len};
    return true;
}

bool pattern_has_scheme(struct span pattern)
{
    return span_starts_with(pattern, SPAN("http://")) ||
           span_starts_with(pattern, SPAN("https://"));
}

static struct span origin_of(struct span url)
{
    return before(url, find_char(span_skip(url, url.at[4] == 's' ? 8 : 7), '/'));
}

bool pattern_match(struct span pattern, struct span url, struct pattern_match *match)
{
    match->star_count = 0;
    struct span subject = find_char(pattern, '?') ? url : before(url, find_char(url, '?'));
    match->query = span_skip(url, subject.len);
    if (!pattern_has_scheme(pattern))
        return match_stars(pattern, subject, match);
    struct span wanted = origin_of(pattern);
    struct span origin = origin_of(subject);
    return match_stars(wanted, origin, match) &&
           match_stars(span_skip(pattern, wanted.len), span_skip(subject, origin.len), match);
}

size_t pattern_star_count(struct span pattern)
{
    size_t stars = 0;
    for (size_t i = 0; i < pattern.len; i++)
        stars += pattern.at[i] == '*';
    return stars;
}

static size_t star_named_at(struct span template, size_t at)
{
    bool names = template.at[at] == '$' && at + 1 < template.len && template.at[at + 1] >= '1' &&
                 template.at[at + 1] <= '9';
    return names ? (size_t)(template.at[at + 1] - '0') : 0;
}

size_t template_last_star(struct span template)
{
    size_t last = 0;
    for (size_t i = 0; i < template.len; i++)
        last = MAX(last, star_named_at(template, i));
    return last;
}

void template_expand(struct span template, const struct pattern_match *match, struct text *out)
{
    for (size_t i = 0; i < template.len; i++) {
        size_t star = star_named_at(template, i);
        if (star) {
            text_add(out, match->stars[star - 1]);
            i++;
        } else {
            text_add_char(out, template.at[i]);
        }
    }
    text_add(out, match->query);
}
