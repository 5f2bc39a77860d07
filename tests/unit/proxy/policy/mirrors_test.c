#include "proxy/policy/link_rewriter.h"

#include "unit.h"

static const char sites[] = "mirror '/a' { origin = 'https://One:443' }\n"
                            "mirror '/a/b' { origin = 'https://one/deep' }\n"
                            "mirror 'name' { origin = 'http://two/pub/' }\n";

static struct config *config;
static struct mirrors mirrors;
static struct error error;

static bool load(const char *text)
{
    config = config_parse(text, ROLE_CHILD, &error);
    CU_ASSERT_FATAL(config != NULL);
    return mirrors_init(&mirrors, config, &error);
}

static void unload(void)
{
    mirrors_free(&mirrors);
    config_free(config);
}

static bool leads_to(const char *local_url, bool named_only, const char *origin_url)
{
    struct url local = url_split(span_of(local_url));
    struct text url = {0};
    const struct mirror *mirror = mirror_for_local(&mirrors, &local, named_only);
    if (mirror)
        mirror_add_origin_url(mirror, &local, &url);
    bool same = span_equal(text_span(&url), span_of(origin_url));
    text_free(&url);
    return same;
}

TEST(a_name_wins_and_then_the_longest_path)
{
    CU_ASSERT_FATAL(load(sites));
    CU_ASSERT(leads_to("http://c/a/x?q", false, "https://one/x?q"));
    CU_ASSERT(leads_to("http://c/a/b/x", false, "https://one/deep/x"));
    CU_ASSERT(leads_to("http://name:81/a/b/x", true, "http://two/pub/a/b/x"));
    CU_ASSERT(leads_to("http://c/a/./x./././y?/./", false, "https://one/x./y?/./"));
    CU_ASSERT(leads_to("http://c/ab/x", false, ""));
    CU_ASSERT(leads_to("http://c/a/x", true, ""));
    unload();
}

TEST(a_bad_mirror_is_explained)
{
    static const char *const cases[][2] = {
        {"mirror 'http://a' { origin = 'http://b' }", "no scheme"},
        {"mirror 'a' {}", "needs an origin"},
        {"mirror 'a' { origin = 'ftp://b' }", "not a plain"},
        {"mirror 'a' { origin = 'http://b/?q' }", "not a plain"},
        {"mirror 'a' { origin = 'http://b/c/../d' }", "not a plain"},
        {"mirror 'a' { origin = 'http://b' }\nmirror 'A/' { origin = 'http://c' }", "twice"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        CU_ASSERT(!load(cases[i][0]));
        CU_ASSERT(span_contains(span_of(error.text), span_of(cases[i][1])));
        unload();
    }
}

TEST(only_html_and_json_have_links)
{
    CU_ASSERT(has_rewritable_links(SPAN("Text/HTML ; charset=utf-8")));
    CU_ASSERT(has_rewritable_links(SPAN("application/vnd.pypi.simple.v1+json")));
    CU_ASSERT(!has_rewritable_links(SPAN("application/zip; name=html")));
    CU_ASSERT(!has_rewritable_links((struct span){0}));
}

TEST(links_are_rewritten_wherever_the_body_is_split)
{
    struct span body = SPAN("hhttps://one/deep/x https://one.other/ http://two/pub/y "
                            "https://one/dee https://one/https://on");
    struct span expected = SPAN("hhttp://c:81/a/b/x https://one.other/ http://name:81/y "
                                "http://c:81/a/dee http://c:81/a/https://on");
    struct url local = url_split(SPAN("http://c:81/a/"));
    CU_ASSERT_FATAL(load(sites));
    for (size_t first = 0; first <= body.len; first++) {
        for (size_t second = first; second <= body.len; second++) {
            struct span pieces[] = {
                {body.at, first}, {body.at + first, second - first}, span_skip(body, second)};
            struct link_rewriter *rewriter = link_rewriter_new(&mirrors, &local);
            struct text out = {0};
            for (size_t i = 0; i < COUNT_OF(pieces); i++) {
                struct bytes output = link_rewriter_feed(rewriter, pieces[i], i == 2);
                text_add(&out, bytes_span(output));
                bytes_release(&output);
            }
            CU_ASSERT(span_equal(text_span(&out), expected));
            text_free(&out);
            link_rewriter_free(rewriter);
        }
    }
    unload();
}
