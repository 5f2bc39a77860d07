#include "proxy/policy/pattern.h"

#include "unit.h"

static bool matches(const char *pattern, const char *url)
{
    struct pattern_match match;
    return pattern_match(span_of(pattern), span_of(url), &match);
}

TEST(a_pattern_covers_the_whole_url)
{
    CU_ASSERT(matches("http://a/file", "http://a/file"));
    CU_ASSERT(!matches("http://a/file", "http://a/files"));
    CU_ASSERT(!matches("http://a/*", "https://a/file"));
    CU_ASSERT(matches("*.iso", "https://a/b.iso/c.iso"));
    CU_ASSERT(!matches("*.iso", "http://a/b.iso.sig"));
    CU_ASSERT(matches("http://a/**", "http://a/"));
    CU_ASSERT(!matches("*/ab*ba", "http://a/aba"));
}

TEST(a_star_in_the_host_stays_there)
{
    CU_ASSERT(matches("http://*.example.org/*", "http://a.b.example.org/x"));
    CU_ASSERT(!matches("http://*.example.org/*", "http://other/.example.org/x"));
    CU_ASSERT(!matches("http://*.example.org/*", "http://a.example.org:81/x"));
}

TEST(the_query_counts_only_if_the_pattern_has_one)
{
    CU_ASSERT(matches("*.iso", "http://a/b.iso?c"));
    CU_ASSERT(!matches("*.iso", "http://a/b?c.iso"));
    CU_ASSERT(matches("*/b?v=*", "http://a/b?v=1"));
    CU_ASSERT(!matches("*/b?v=*", "http://a/b"));
}

TEST(a_template_takes_the_stars_and_keeps_the_query)
{
    struct pattern_match match;
    struct text out = {0};
    CU_ASSERT_FATAL(pattern_match(SPAN("http://*.a/*"), SPAN("http://m.a/x/y?q"), &match));
    template_expand(SPAN("http://a/$2/$1$0$"), &match, &out);
    CU_ASSERT(span_equal(text_span(&out), SPAN("http://a/x/y/m$0$?q")));
    CU_ASSERT_EQUAL(template_last_star(SPAN("$3$1$")), 3);
    text_free(&out);
}
