#include "proxy/site/mirrors.h"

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
    const struct http_problem *problem = url_normalise(span_of(config->origin), &mirror->origin);
    if (problem || strchr(config->origin, '?'))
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

const struct mirror *mirror_for_origin(const struct mirrors *mirrors, struct span url)
{
    const struct mirror *best = NULL;
    for (size_t i = 0; i < mirrors->count; i++) {
        const struct mirror *mirror = &mirrors->items[i];
        if (span_starts_with(url, text_span(&mirror->origin)) &&
            (!best || mirror->origin.len > best->origin.len))
            best = mirror;
    }
    return best;
}

void mirror_add_origin_url(const struct mirror *mirror, const struct url *local, struct text *out)
{
    text_add(out, text_span(&mirror->origin));
    text_add(out, span_skip(local->path, mirror->path.len));
}

void mirror_add_local_base(const struct mirror *mirror, const struct url *local, struct text *out)
{
    text_add(out, local->secure ? SPAN("https://") : SPAN("http://"));
    text_add(out, mirror->host.len ? mirror->host : local->authority);
    if (mirror->host.len && local->port != (local->secure ? 443 : 80))
        text_format(out, ":%u", local->port);
    text_add(out, text_span(&mirror->path));
}
