/* Relative references and dot segments. */
#include "proxy/http/syntax.h"
#include "proxy/http/url.h"

static bool has_scheme(struct span reference)
{
    return take_while(&reference, CHAR_TOKEN).len > 0 && take_char(&reference, ':');
}

/* How much of the base comes before the reference (RFC 3986, 5.2.2). */
static size_t inherited_length(struct span base, struct span reference)
{
    struct url url = url_split(base);
    if (has_scheme(reference))
        return 0;
    if (span_starts_with(reference, SPAN("//")))
        return url.secure ? SPAN("https:").len : SPAN("http:").len;
    if (reference.len == 0)
        return base.len;
    size_t origin_length = base.len - url.path.len;
    if (reference.at[0] == '/')
        return origin_length;
    struct span path = span_cut(&url.path, '?');
    if (reference.at[0] != '?')
        while (path.len > 0 && path.at[path.len - 1] != '/')
            path.len--;
    return origin_length + path.len;
}

/* RFC 3986, 5.2.4, for a path that starts with a slash. */
static void add_without_dot_segments(struct text *out, struct span path)
{
    size_t root = out->len;
    while (take_char(&path, '/')) {
        struct span following = path;
        struct span segment = take_count(&path, span_cut(&following, '/').len);
        bool goes_up = span_equal(segment, SPAN(".."));
        if (goes_up)
            while (out->len > root && out->at[--out->len] != '/')
                continue;
        if (!goes_up && !span_equal(segment, SPAN("."))) {
            text_add_char(out, '/');
            text_add(out, segment);
        } else if (path.len == 0) {
            text_add_char(out, '/');
        }
    }
}

static void add_resolved(struct text *out, struct span normalised)
{
    struct span path_and_query = url_split(normalised).path;
    text_add(out, take_count(&normalised, normalised.len - path_and_query.len));
    struct span path = span_cut(&path_and_query, '?');
    add_without_dot_segments(out, path);
    text_add(out, span_skip(normalised, path.len));
}

bool url_resolve(struct span base, struct span reference, struct text *out)
{
    struct span target = span_cut(&reference, '#');
    struct text joined = {0};
    struct text normalised = {0};
    text_add(&joined, (struct span){base.at, inherited_length(base, target)});
    text_add(&joined, target);
    bool valid = url_normalise(text_span(&joined), &normalised) == NULL;
    if (valid)
        add_resolved(out, text_span(&normalised));
    text_free(&joined);
    text_free(&normalised);
    return valid;
}

/* Undoes any depth of percent-encoding, as a chain of servers might: "%252e" is a dot. */
static char take_decoded(struct span *rest)
{
    char character = take_count(rest, 1).at[0];
    while (character == '%' && rest->len >= 2 && hex_value(rest->at[0]) >= 0 &&
           hex_value(rest->at[1]) >= 0) {
        character = (char)(hex_value(rest->at[0]) * 16 + hex_value(rest->at[1]));
        take_count(rest, 2);
    }
    return character;
}

/* Windows servers take a backslash for a slash, servlet containers drop what follows a semicolon,
 * and C drops what follows a NUL. */
bool url_has_dot_segment(struct span path)
{
    struct span rest = span_cut(&path, '?');
    size_t dots = 0;
    bool only_dots = true;
    for (;;) {
        bool ended = rest.len == 0;
        char character = (char)(ended ? '/' : take_decoded(&rest));
        bool separates = character == '/' || character == '\\';
        bool ends_name = separates || character == ';' || character == '\0';
        if (ends_name && only_dots && (dots == 1 || dots == 2))
            return true;
        if (ended)
            return false;
        only_dots = separates || (only_dots && character == '.');
        dots = separates ? 0 : dots + 1;
    }
}
