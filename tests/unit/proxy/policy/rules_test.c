#include "proxy/policy/rules.h"

#include "unit.h"

#include <stdio.h>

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
    return rules_freshness(rules, span_of(url));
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

TEST(ready_rules_revalidate_indexes)
{
    static const char *const indexes[] = {"http://a/debian/dists/c/InRelease",
                                          "http://a/./Release.gpg", "https://a/simple/b/",
                                          "http://a/os/repodata/repomd.xml.asc"};
    struct rules *rules = load("");
    for (size_t i = 0; i < COUNT_OF(indexes); i++) {
        struct freshness_rules index = freshness_of(rules, indexes[i]);
        CU_ASSERT(index.override_lifetime && index.is_index && index.lifetime_s == 0);
    }
    unload(rules);
}

static void expect_lifetimes(const char *const *paths, size_t count, bool versioned)
{
    struct rules *rules = load("");
    for (size_t i = 0; i < count; i++) {
        char url[512];
        snprintf(url, sizeof url, "http://a/%s", paths[i]);
        struct freshness_rules found = freshness_of(rules, url);
        bool revalidated = found.lifetime_s == SECONDS_UNSET && found.max_heuristic_s == 0;
        bool right = versioned ? found.lifetime_s > 86400 : revalidated;
        if (!right)
            fprintf(stderr, "misjudged: %s\n", url);
        CU_ASSERT(right && !found.override_lifetime && !found.never_stale);
    }
    unload(rules);
}

TEST(ready_rules_keep_versioned_files)
{
    static const char *const paths[] = {
        "pool/main/t/tool_1.0-1_amd64.deb",
        "pool/g++-12_12.2.0-14+deb12u1_arm64.deb",
        "pool/g%2b%2B_4%3a12.2.0-3_i386.deb",
        "pool/tool_1%253a2.0%7erc1-1_all.deb",
        "pool/tool%5f1:2.0~rc1%5Fall.udeb",
        "pool/gcc-snapshot_20240117-1_amd64.ddeb",
        "pool/tool_1.0~snapshot20240131-1_all.deb",
        "pool/tool_1.0-1.dsc",
        "pool/tool_1.0+dfsg.orig.tar.gz",
        "pool/tool_1.0.orig-docs.tar.xz.asc",
        "pool/tool_1.0-1.debian.tar.xz",
        "pool/base-files_13.tar.xz",
        "dists/c/main/by-hash/MD5Sum/0123456789abcdef0123456789ABCDEF",
        "Packages/t/tool-1.0-1.el9_3.2.x86_64.rpm",
        "Packages/389-ds-base-2.4.5-1.fc40.src.rpm",
        "Packages/libstdc%2B%2B-14.0%5e20240101git-0.1.fc40.i686.rpm",
        "Packages/texlive-url-svn53729-71.fc40.noarch.rpm",
        "drpms/tool-1.0-1.fc40_1.1-1.fc40.x86_64.drpm",
        "packages/00/b-1-py3-none-any.whl",
        "packages/b_c-2.1%2Bcpu-1-cp311-cp311-linux_x86_64.whl.metadata",
        "packages/0/1/2/python-dateutil-2.9.0.post0.tar.gz",
    };
    expect_lifetimes(paths, COUNT_OF(paths), true);
    struct rules *rules = load("");
    CU_ASSERT_EQUAL(freshness_of(rules, "http://a/pool/b_1_all.deb?user=1").lifetime_s,
                    SECONDS_UNSET);
    unload(rules);
}

TEST(ready_rules_guess_nothing_for_a_name_with_no_version)
{
    static const char *const paths[] = {
        "pool/main/t/tool_amd64.deb",
        "pool/tool_latest_amd64.deb",
        "pool/tool_x86_64.deb",
        "pool/tool_386.deb",
        "pool/tool_1.0-SNAPSHOT_all.deb",
        "pool/tool_1.0_all/tool.deb",
        "pool/tool_1.0_all%2Ftool.deb",
        "pool/tool.deb?/tool_1.0_all.deb",
        "pool/.deb",
        "pool/%.deb",
        "pool/tool.dsc",
        "pool/tool.tar.gz",
        "pool/tool_latest.orig.tar.gz",
        "pool/tool_386.tar.gz",
        "pool/tool_1.0.tar.d/",
        "dists/c/by-hash/SHA256/latest",
        "dists/c/by-hash/SHA256/00",
        "Packages/tool.x86_64.rpm",
        "Packages/tool-1.0-1/tool.x86_64.rpm",
        "Packages/epel-release-latest-9.noarch.rpm",
        "Packages/tool-2-latest.el9.noarch.rpm",
        "Packages/7zip-1.x86_64.rpm",
        "Packages/tool-389-ds.noarch.rpm",
        "Packages/.rpm",
        "drpms/tool.drpm",
        "packages/tool-latest-py3-none-any.whl",
        "packages/tool-latest-1-py3-none-any.whl.metadata",
        "packages/tool-1.0/tool.whl",
        "packages/0/1/tool-1.0/tool.tar.gz",
        "packages/0/1/2/tool-latest.tar.gz",
        "packages/0/1/2/tool-x86-64.tar.gz",
    };
    expect_lifetimes(paths, COUNT_OF(paths), false);
    char too_long[400];
    snprintf(too_long, sizeof too_long, "pool/tool_%0300d_all.deb", 1);
    expect_lifetimes(&(const char *){too_long}, 1, false);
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
