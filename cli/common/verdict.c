#include "cli/common/verdict.h"

#include "base/clock.h"
#include "proxy/http/directives.h"
#include "proxy/http/freshness.h"

#include <stdlib.h>

static struct span nearest_cache_status(const struct http_head *response)
{
    struct member_walk walk = {.head = response, .id = FIELD_CACHE_STATUS};
    struct span last = {0};
    for (struct span member; http_next_member(&walk, &member);)
        last = member;
    return last;
}

static const char *prohibition_in(const struct http_head *response)
{
    struct directives directives = directives_of(response);
    if (directives.has[DIRECTIVE_NO_STORE])
        return "the origin says no-store";
    if (directives.has[DIRECTIVE_PRIVATE])
        return "the origin says private";
    return http_has_token(response, FIELD_VARY, SPAN("*")) ? "the origin says Vary: *" : NULL;
}

static enum verdict judge_storing(const struct http_head *response, struct error *cause)
{
    static const struct freshness_rules no_rules = {.lifetime_s = SECONDS_UNSET};
    struct freshness freshness;
    if (http_is_storable(response, CREDENTIALS_NONE, &no_rules, clock_wall_ms() / 1000, &freshness))
        return VERDICT_LOADED;
    const char *prohibition = prohibition_in(response);
    fail(cause, "%s",
         prohibition ? prohibition
                     : "the origin gives no lifetime and no validator; a rule can set a lifetime");
    bool is_certain = prohibition && !http_has(response, FIELD_CDN_CACHE_CONTROL);
    return is_certain ? VERDICT_UNCACHEABLE : VERDICT_DOUBTFUL;
}

enum verdict verdict_of(const struct http_head *response, struct error *cause)
{
    if (response->status / 100 != 2) {
        fail(cause, "%u %s", response->status, http_reason(response->status));
        return VERDICT_FAILED;
    }
    struct span status = nearest_cache_status(response);
    if (span_contains(status, SPAN("; hit")) || span_contains(status, SPAN("; fwd-status=304")))
        return VERDICT_CACHED;
    if (!span_contains(status, SPAN("; fwd=bypass")))
        return judge_storing(response, cause);
    fail(cause, "a rule says cache = never");
    return VERDICT_UNCACHEABLE;
}

/* Of the references that proxy/client/own_page.c writes. */
static char referenced_character(struct span name)
{
    uint64_t code;
    if (span_to_number(span_skip(name, 1), &code))
        return (char)code;
    return span_equal(name, SPAN("lt")) ? '<' : '>';
}

void add_cause_from_page(struct span page, struct error *cause)
{
    if (!span_contains(page, SPAN("<p>Spirula cache ")))
        return;
    const char *start = memmem(page.at, page.len, "<p>", strlen("<p>"));
    struct span rest = span_skip(page, (size_t)(start - page.at) + strlen("<p>"));
    struct text plain = {0};
    for (struct span escaped = span_cut(&rest, '<'); escaped.len;) {
        text_add(&plain, span_cut(&escaped, '&'));
        if (escaped.len)
            text_add_char(&plain, referenced_character(span_cut(&escaped, ';')));
    }
    fail(cause, "%s: %.*s", cause->text, SPAN_ARGS(text_span(&plain)));
    text_free(&plain);
}
