#include "proxy/policy/mirrors.h"

#include <stdlib.h>
#include <string.h>

static void end_with_slash(struct text *text)
{
    if (!span_ends_with(text_span(text), SPAN("/")))
        text_add_char(text, '/');
}

static bool is_title(const char *title)
{
    for (const char *at = title; *at; at++) {
        if (*at <= ' ' || strchr("\"<>\\:?#*", *at))
            return false;
    }
    return *title != '\0';
}

static bool init_mirror(struct mirror *mirror, const struct mirror_config *config,
                        struct error *error)
{
    const char *title = config->title;
    mirror->config = config;
    mirror->host = (struct span){title, strcspn(title, "/")};
    text_add(&mirror->path, span_of(title + mirror->host.len));
    end_with_slash(&mirror->path);
    if (!is_title(title))
        return fail(error,
                    "mirror \"%s\": the title is HOST, /PATH or HOST/PATH, with no scheme or port",
                    title);
    if (!*config->origin)
        return fail(error, "mirror \"%s\" needs an origin, such as https://example.org/", title);
    if (config->redirect_to_sibling && mirror->host.len)
        return fail(error, "mirror \"%s\": redirect_to_sibling needs a title with no host", title);
    const struct http_problem *problem = url_normalise(span_of(config->origin), &mirror->origin);
    if (problem || strpbrk(config->origin, "?#") ||
        url_has_dot_segment(url_split(text_span(&mirror->origin)).path))
        return fail(error, "mirror \"%s\": origin \"%s\" is not a plain http or https URL", title,
                    config->origin);
    end_with_slash(&mirror->origin);
    return true;
}

bool mirrors_init(struct mirrors *mirrors, const struct config *config, struct error *error)
{
    *mirrors =
        (struct mirrors){must_zalloc((config->mirrors.count + 1) * sizeof(struct mirror)), 0};
    while (mirrors->count < config->mirrors.count) {
        size_t index = mirrors->count++;
        struct mirror *mirror = &mirrors->items[index];
        if (!init_mirror(mirror, &config->mirrors.items[index], error))
            return false;
        for (const struct mirror *earlier = mirrors->items; earlier < mirror; earlier++) {
            if (span_equal_nocase(earlier->host, mirror->host) &&
                span_equal(text_span(&earlier->path), text_span(&mirror->path)))
                return fail(error, "mirror \"%s\" is given twice", mirror->config->title);
        }
    }
    return true;
}

void mirrors_free(struct mirrors *mirrors)
{
    for (size_t i = 0; i < mirrors->count; i++) {
        text_free(&mirrors->items[i].path);
        text_free(&mirrors->items[i].origin);
    }
    free(mirrors->items);
}

static bool is_closer(const struct mirror *mirror, const struct mirror *best)
{
    if (!best || !mirror->host.len != !best->host.len)
        return !best || mirror->host.len;
    return mirror->path.len > best->path.len;
}

const struct mirror *mirror_for_local(const struct mirrors *mirrors, const struct url *local,
                                      bool named_only)
{
    const struct mirror *best = NULL;
    for (size_t i = 0; i < mirrors->count; i++) {
        const struct mirror *mirror = &mirrors->items[i];
        bool has_host =
            mirror->host.len ? span_equal_nocase(mirror->host, local->host) : !named_only;
        if (has_host && span_starts_with(local->path, text_span(&mirror->path)) &&
            is_closer(mirror, best))
            best = mirror;
    }
    return best;
}

enum reach {
    REACH_NONE,
    REACH_OTHER_NAME,
    REACH_PATH,
    REACH_SAME_NAME
};

/* How a client at `local` would get to a mirror. A mirror of its host's name can hide a path. */
static enum reach reach_of(const struct mirrors *mirrors, const struct mirror *mirror,
                           const struct url *local)
{
    if (mirror->host.len)
        return span_equal_nocase(mirror->host, local->host) ? REACH_SAME_NAME : REACH_OTHER_NAME;
    struct url base = {.host = local->host, .path = text_span(&mirror->path)};
    return mirror_for_local(mirrors, &base, false) == mirror ? REACH_PATH : REACH_NONE;
}

const struct mirror *mirror_for_link(const struct mirrors *mirrors, struct span url,
                                     const struct url *local)
{
    const struct mirror *best = NULL;
    enum reach best_reach = REACH_NONE;
    for (size_t i = 0; i < mirrors->count; i++) {
        const struct mirror *mirror = &mirrors->items[i];
        if (!span_starts_with(url, text_span(&mirror->origin)))
            continue;
        enum reach reach = local ? reach_of(mirrors, mirror, local) : REACH_PATH;
        if (reach > best_reach ||
            (best && reach == best_reach && mirror->origin.len > best->origin.len)) {
            best = mirror;
            best_reach = reach;
        }
    }
    return best;
}

const struct mirror *mirror_for_origin(const struct mirrors *mirrors, struct span url)
{
    return mirror_for_link(mirrors, url, NULL);
}

bool mirrors_trust(const struct mirrors *mirrors, struct span url)
{
    return mirror_for_origin(mirrors, url) && !url_has_dot_segment(url_split(url).path);
}

void mirror_add_origin_url(const struct mirror *mirror, const struct url *local, struct text *out)
{
    text_add(out, text_span(&mirror->origin));
    struct span rest = span_skip(local->path, mirror->path.len);
    bool in_query = false;
    while (rest.len) {
        const char *slash = memchr(rest.at, '/', rest.len);
        struct span segment = {rest.at, slash ? (size_t)(slash - rest.at) + 1 : rest.len};
        in_query = in_query || span_contains(segment, SPAN("?"));
        if (in_query || !span_equal(segment, SPAN("./")))
            text_add(out, segment);
        rest = span_skip(rest, segment.len);
    }
}

void mirror_add_local_base(const struct mirror *mirror, const struct url *local, struct text *out)
{
    text_add(out, local->secure ? SPAN("https://") : SPAN("http://"));
    text_add(out, mirror->host.len ? mirror->host : local->authority);
    if (mirror->host.len && local->port != (local->secure ? 443 : 80))
        text_format(out, ":%u", local->port);
    text_add(out, text_span(&mirror->path));
}
