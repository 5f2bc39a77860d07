#include "proxy/policy/versioned_names.h"

#include "proxy/http/syntax.h"

#define SHORTEST_DATE 6 /* YYMMDD */

/* Returns what follows the last `separator`, or all, and leaves what came before in `rest`. */
static struct span cut_last(struct span *rest, char separator)
{
    const char *found = rest->len ? memrchr(rest->at, separator, rest->len) : NULL;
    struct span last = span_skip(*rest, found ? (size_t)(found - rest->at) + 1 : 0);
    rest->len = found ? (size_t)(found - rest->at) : 0;
    return last;
}

static struct span before(struct span text, struct span mark)
{
    const char *found = text.len ? memmem(text.at, text.len, mark.at, mark.len) : NULL;
    return (struct span){text.at, found ? (size_t)(found - text.at) : text.len};
}

static size_t count_of(struct span text, char character)
{
    size_t count = 0;
    for (size_t i = 0; i < text.len; i++)
        count += text.at[i] == character;
    return count;
}

static bool starts_with_digit(struct span text)
{
    return text.len && char_is(text.at[0], CHAR_DIGIT);
}

static bool has_digit(struct span text)
{
    while (text.len && !starts_with_digit(text))
        text = span_skip(text, 1);
    return text.len > 0;
}

static bool starts_with_date(struct span text)
{
    if (!starts_with_digit(text))
        text = span_skip(text, 1); /* a separator */
    return take_while(&text, CHAR_DIGIT).len >= SHORTEST_DATE;
}

/* 1.0-SNAPSHOT is built again and again under that name, and 1.0~snapshot20240131 only once. */
static bool is_moving(struct span version)
{
    static const char *const words[] = {"latest", "current", "nightly", "snapshot"};
    for (; version.len; version = span_skip(version, 1)) {
        for (size_t i = 0; i < COUNT_OF(words); i++) {
            struct span rest = version;
            if (take_nocase(&rest, span_of(words[i])) && !starts_with_date(rest))
                return true;
        }
    }
    return false;
}

static bool is_version(struct span text)
{
    return starts_with_digit(text) && !is_moving(text);
}

/* An archive's name has no place for an architecture, so one may stand where the version would. */
static bool is_archive_version(struct span text)
{
    static const char *const architectures[] = {"32", "64", "386", "32bit", "64bit"};
    for (size_t i = 0; i < COUNT_OF(architectures); i++)
        if (span_equal_nocase(text, span_of(architectures[i])))
            return false;
    return is_version(text);
}

bool is_versioned_deb(struct span name)
{
    return count_of(name, '_') == 2 && span_cut(&name, '_').len && is_version(span_cut(&name, '_'));
}

bool is_versioned_debian_source(struct span name)
{
    if (count_of(name, '_') != 1 || !span_cut(&name, '_').len)
        return false;
    return span_ends_with(name, SPAN(".dsc")) ? is_version(name)
                                              : is_archive_version(before(name, SPAN(".tar.")));
}

bool is_versioned_rpm(struct span name)
{
    cut_last(&name, '.');
    struct span architecture = cut_last(&name, '.');
    struct span release = cut_last(&name, '-');
    struct span version = cut_last(&name, '-');
    take_nocase(&version, SPAN("svn")); /* as TeX Live's thousands of packages have it */
    return name.len && is_version(version) && has_digit(release) && !is_moving(release) &&
           !starts_with_digit(architecture);
}

bool is_versioned_wheel(struct span name)
{
    size_t hyphens = count_of(name, '-');
    return (hyphens == 4 || hyphens == 5) && span_cut(&name, '-').len &&
           is_version(span_cut(&name, '-'));
}

bool is_versioned_sdist(struct span name)
{
    name = before(name, SPAN(".tar."));
    struct span version = cut_last(&name, '-');
    return name.len && is_archive_version(version);
}

bool is_hex_digest(struct span name)
{
    for (size_t i = 0; i < name.len; i++)
        if (hex_value(name.at[i]) < 0)
            return false;
    return name.len == 32 || name.len == 40 || name.len == 64 || name.len == 128;
}
