#include "proxy/site/rules.h"

#include "unit.h"

static struct config *config;
static struct error error;

static struct rules *load(const char *text)
{
    config = config_parse(text, ROLE_CHILD, &error);
    CU_ASSERT_FATAL(config != NULL);
    return rules_new(config, &error);
}

static void unload(struct rules *rules)
{
    rules_free(rules);
    config_free(config);
}

static struct freshness_rules freshness_of(const struct rules *rules, const char *url)
{
    struct ask ask;
    ask_init(&ask);
    CU_ASSERT(!http_parse_request(SPAN("GET / HTTP/1.1\r\nHost: a\r\n\r\n"), &ask.head));
    text_add(&ask.url, span_of(url));
    struct freshness_rules freshness = rules_freshness(rules, &ask);
    ask_free(&ask);
    return freshness;
}

TEST(the_first_rule_that_answers_wins)
{
    struct rules *rules = load("rule 'http://*.a/*' { key = 'http://a/$2' }\n"
                               "rule '*/kept/*' { lifetime = 1m }\n"
                               "rule '*.deb' { cache = never }\n");
    CU_ASSERT(!rules_forbid_caching(rules, SPAN("http://m.a/kept/x.deb")));
    CU_ASSERT_EQUAL(freshness_of(rules, "http://m.a/kept/x.deb").lifetime_s, 60);
    CU_ASSERT(rules_forbid_caching(rules, SPAN("http://m.a/pool/x.deb")));
    struct text key = {0};
    rules_shared_key(rules, SPAN("http://m.b/x"), &key);
    CU_ASSERT_EQUAL(key.len, 0);
    rules_shared_key(rules, SPAN("http://m.a/x"), &key);
    CU_ASSERT(span_equal(text_span(&key), SPAN("http://a/x")));
    text_free(&key);
    unload(rules);
}

TEST(ready_rules_keep_packages_and_revalidate_indexes)
{
    static const char *const packages[] = {
        "http://a/debian/pool/main/b.deb", "http://a/debian/dists/c/main/by-hash/SHA256/00",
        "http://a/os/Packages/b/b.rpm", "https://a/packages/00/b-1-py3-none-any.whl"};
    static const char *const indexes[] = {"http://a/debian/dists/c/InRelease",
                                          "http://a/./Release.gpg", "https://a/simple/b/",
                                          "http://a/os/repodata/repomd.xml.asc"};
    struct rules *rules = load("");
    for (size_t i = 0; i < COUNT_OF(packages); i++)
        CU_ASSERT(freshness_of(rules, packages[i]).lifetime_s > 86400);
    for (size_t i = 0; i < COUNT_OF(indexes); i++) {
        struct freshness_rules index = freshness_of(rules, indexes[i]);
        CU_ASSERT(index.override_lifetime && index.never_stale && index.lifetime_s == 0);
    }
    CU_ASSERT_EQUAL(freshness_of(rules, "http://a/pool/b.deb?user=1").lifetime_s, SECONDS_UNSET);
    unload(rules);
}

TEST(a_bad_rule_is_explained)
{
    static const char *const cases[][2] = {
        {"rule 'example.org/*' {}", "starts with http://"},
        {"rule 'http://a' {}", "no path"},
        {"rule 'http://A/*' {}", "lower case"},
        {"rule '**********' {}", "at most 9"},
        {"rule '*' { cache = maybe }", "must be normal"},
        {"rule '*' { lifetime = 10ms }", "at least 1s"},
        {"rule '*' { cache = never\n lifetime = 1h }", "only with"},
        {"rule '*' { override = yes }", "needs a lifetime"},
        {"rule '*/x/*' { key = 'http://a/$2' }", "name its hosts"},
        {"rule 'http://mirror*/*' { key = 'http://a/$2' }", "name its hosts"},
        {"rule 'http://*:81/*' { key = 'http://a/$2' }", "name its hosts"},
        {"rule 'http://a/*' { key = '$1' }", "must be a URL"},
        {"rule 'http://a/*' { key = 'http://a/$2' }", "does not have"},
        {"rule 'http://*.a/*' { key = 'http://a/$1' }", "last star"},
        {"ready_rules = npm", "the sets are"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct rules *rules = load(cases[i][0]);
        CU_ASSERT(!rules && span_contains(span_of(error.text), span_of(cases[i][1])));
        unload(rules);
    }
}
