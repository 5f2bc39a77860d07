#include "messages.h"
#include "proxy/http/freshness.h"

#define CC(directives) "Cache-Control: " directives "\n"
#define CDN(directives) "CDN-Cache-Control: " directives "\n"
#define MODIFIED "Last-Modified: " EARLIER "\n"
#define UNSTORED (-1)

static const struct freshness_rules defaults = {.max_heuristic_s = 86400,
                                                .lifetime_s = SECONDS_UNSET};

struct lifetime_row {
    unsigned status;
    const char *fields;
    int64_t lifetime_s;
};

static void expect_lifetime(const struct lifetime_row *row, const struct freshness_rules *rules,
                            enum credentials fetched_with)
{
    struct freshness freshness;
    bool storable = http_is_storable(response_with(row->status, row->fields), fetched_with, rules,
                                     NOW_S, &freshness);
    expect_number(row->fields, storable ? freshness.lifetime_s : UNSTORED, row->lifetime_s);
}

TEST(lifetimes_are_read_or_guessed)
{
    const struct lifetime_row rows[] = {
        {200, CC("x, MaX-aGe=060"), 60},
        {200, CC("max-age=\"60\""), 60},
        {200, CC("max-age=99999999999999999999999"), 2147483648},
        {200, CC("max-age=60") CC("max-age=5, max-age=9"), 5},
        {200, CC("max-age=1, s-maxage=60"), 60},
        {200, CC("x=\"max-age=60, private\", max-age=1"), 1},
        {200, CC("max-age=-1") MODIFIED, 0},
        {200, CC("max-age='60'") MODIFIED, 0},
        {200, CC("max-age =60") MODIFIED, 0},
        {200, CC("max-age=60") "Expires: 0\n", 60},
        {200, CC("max-age=60, no-cache") MODIFIED, 0},
        {200, CC("max-age=60, no-cache=\"a, b\""), 60},
        {200, CC("max-age=60, no-cache=\"Vary\"") MODIFIED, 0},
        {200, CC("max-age=60, no-cache=\"\"") MODIFIED, 0},
        {200, "Expires: " LATER "\nDate: " EARLIER "\n", 2000},
        {200, "Expires: " LATER "\nDate: bad\n", 1000},
        {200, "Expires: " EARLIER "\n" MODIFIED, 0},
        {200, "Expires: 0\n" MODIFIED, 0},
        {200, MODIFIED, 100},
        {206, MODIFIED, 100},
        {404, MODIFIED, 3},
        {404, MODIFIED "Content-Type: text/html\n", UNSTORED},
        {410, MODIFIED "ETag: \"page\"\n", UNSTORED},
        {404, CC("max-age=60") "Content-Type: text/html\n", 60},
        {200, "Last-Modified: " LATER "\n", 0},
        {200, "Last-Modified: Thu, 01 Jan 1970 00:00:00 GMT\n", 86400},
        {200, "ETag: \"a\"\n", 0},
        {599, CC("public") MODIFIED, 3},
        {503, CC("max-age=60"), 60},
        {200, CC("max-age=60, no-store, must-understand"), 60},
        {200, CC("max-age=0, stale-if-error=5"), 0},
        {200, CC("max-age=60") CDN("no-store"), 60},
    };
    for (EACH(row, rows))
        expect_lifetime(row, &defaults, CREDENTIALS_NONE);
}

TEST(some_responses_are_never_stored)
{
    const char *const fields[] = {CC("max-age=60, No-Store"),
                                  CC("max-age=60, private"),
                                  CC("max-age=60, private=\"a\""),
                                  CC("max-age=60, x=\"y, private"),
                                  CC("max-age=60") "Vary: a\nVary: , *\n",
                                  CC("max-age=60") "Vary: a b\n",
                                  CC("max-age=0"),
                                  CC("no-cache, stale-if-error=5"),
                                  ""};
    for (EACH(text, fields))
        expect_lifetime(&(struct lifetime_row){200, *text, UNSTORED}, &defaults, CREDENTIALS_NONE);
    const unsigned statuses[] = {103, 304, 407, 412, 416, 429, 511, 599};
    for (EACH(status, statuses))
        expect_lifetime(
            &(struct lifetime_row){*status, CC("max-age=60, must-understand"), UNSTORED}, &defaults,
            CREDENTIALS_NONE);
    expect_lifetime(&(struct lifetime_row){302, MODIFIED, UNSTORED}, &defaults, CREDENTIALS_NONE);
}

TEST(an_authorized_response_needs_leave_to_be_shared)
{
    const struct lifetime_row rows[] = {
        {200, CC("max-age=60"), UNSTORED},   {200, CC("max-age=60, proxy-revalidate"), UNSTORED},
        {200, CC("max-age=60, public"), 60}, {200, CC("max-age=60, must-revalidate"), 60},
        {200, CC("s-maxage=60"), 60},
    };
    for (EACH(row, rows))
        expect_lifetime(row, &defaults, CREDENTIALS_AUTHORIZATION);
}

TEST(rules_give_lifetimes_but_never_leave_to_store)
{
    struct freshness_rules rules = {.lifetime_s = 7};
    const struct lifetime_row filling[] = {{200, MODIFIED, 7},
                                           {206, "", 7},
                                           {200, CC("max-age=60"), 60},
                                           {404, MODIFIED, UNSTORED},
                                           {200, CC("no-cache") MODIFIED, 0}};
    for (EACH(row, filling))
        expect_lifetime(row, &rules, CREDENTIALS_NONE);
    rules.override_lifetime = true;
    const struct lifetime_row overriding[] = {{200, CC("max-age=60"), 7},
                                              {200, CC("no-cache"), 7},
                                              {200, CC("no-store"), UNSTORED},
                                              {200, CC("private"), UNSTORED}};
    for (EACH(row, overriding))
        expect_lifetime(row, &rules, CREDENTIALS_NONE);
    expect_lifetime(&(struct lifetime_row){200, CC("max-age=0, must-revalidate"), UNSTORED}, &rules,
                    CREDENTIALS_AUTHORIZATION);
}

TEST(a_valid_cdn_field_replaces_the_others)
{
    struct freshness_rules rules = defaults;
    rules.use_cdn_cache_control = true;
    const struct lifetime_row rows[] = {
        {200, CDN("max-age=60") CC("no-store"), 60},
        {200, CDN("max-age=1") CDN("max-age=60;p=1, no-store=?0"), 60},
        {200, CDN("a=(1.5 \"\\\",\";q t/u), b=:YQ==:, max-age=60"), 60},
        {200, CDN("x") "Expires: " LATER "\n" MODIFIED, 100},
        {200, CDN("max-age=60") CC("private"), UNSTORED},
        {200, CDN("no-store") CC("max-age=5"), UNSTORED},
        {200, CDN("max-age=60, &") CC("max-age=5"), 5},
        {200, CDN("max-age=60,") CC("max-age=5"), 5},
        {200, CDN("max-age=60, a=(1") CC("max-age=5"), 5},
        {200, CDN("max-age=\"60\"") CC("max-age=5"), 5},
        {200, CDN("Max-Age=60") CC("max-age=5"), 5},
        {200, CDN("") CC("max-age=5"), 5},
    };
    for (EACH(row, rows))
        expect_lifetime(row, &rules, CREDENTIALS_NONE);
}

TEST(the_initial_age_is_the_greater_estimate)
{
    const struct {
        const char *fields;
        int64_t age_ms;
    } rows[] = {
        {"Date: " NOW "\n", 40},
        {"Date: " LATER "\nAge: 5\n", 5040},
        {"Date: " EARLIER "\nAge: 5\n", 1000000},
        {"Age: 7, 0\nAge: 9\n", 7040},
        {"Age: -7\n", 40},
        {"Age: 7.0\n", 40},
        {"Age: 99999999999999999999\n", 2147483648040},
    };
    for (EACH(row, rows))
        expect_number(
            row->fields,
            http_initial_age_ms(response_with(200, row->fields), 40, NOW_S * 1000LL + 999),
            row->age_ms);
}

TEST(request_directives_are_read)
{
    struct request_directives asked = http_request_directives(request_with(
        CC("no-store, only-if-cached, min-fresh=1, min-fresh=2") "Pragma: no-cache\n"));
    CU_ASSERT(asked.no_store && asked.only_if_cached && !asked.no_cache);
    CU_ASSERT(asked.min_fresh_s == 2 && asked.max_age_s == SECONDS_UNSET);
}

TEST(reuse_heeds_both_sides)
{
    const struct {
        const char *response, *request;
        int64_t age_ms;
        enum reuse reuse;
        bool on_error; /* with the operator allowing 100 s */
    } rows[] = {
        {CC("max-age=10"), "", 9999, REUSE_FRESH, true},
        {CC("max-age=10"), "", 10000, REUSE_AFTER_VALIDATION, true},
        {CC("max-age=10"), "", 110000, REUSE_AFTER_VALIDATION, false},
        {CC("max-age=10"), "Pragma: no-cache\n", 0, REUSE_AFTER_VALIDATION, false},
        {CC("max-age=10"), CC("max-age=0"), 0, REUSE_AFTER_VALIDATION, false},
        {CC("max-age=10"), CC("max-age=5"), 4000, REUSE_FRESH, true},
        {CC("max-age=10"), CC("max-age=5"), 6000, REUSE_AFTER_VALIDATION, false},
        {CC("max-age=10"), CC("min-fresh=5"), 5000, REUSE_FRESH, true},
        {CC("max-age=10"), CC("min-fresh=5"), 5001, REUSE_AFTER_VALIDATION, false},
        {CC("max-age=10"), CC("max-stale"), 999000, REUSE_STALE, true},
        {CC("max-age=10"), CC("max-stale=5"), 14000, REUSE_STALE, true},
        {CC("max-age=10"), CC("max-stale=5"), 16000, REUSE_AFTER_VALIDATION, true},
        {CC("max-age=10"), CC("stale-if-error=500"), 400000, REUSE_AFTER_VALIDATION, true},
        {CC("max-age=0"), CC("max-stale"), 0, REUSE_AFTER_VALIDATION, true},
        {CC("max-age=10, must-revalidate"), CC("max-stale"), 11000, REUSE_AFTER_VALIDATION, false},
        {CC("max-age=10, proxy-revalidate"), "", 11000, REUSE_AFTER_VALIDATION, false},
        {CC("s-maxage=10"), "", 11000, REUSE_AFTER_VALIDATION, false},
        {CC("no-cache"), "", 0, REUSE_AFTER_VALIDATION, false},
        {CC("max-age=1, stale-while-revalidate=4"), "", 4999, REUSE_WHILE_REFRESHING, true},
        {CC("max-age=1, stale-while-revalidate=4"), "", 5000, REUSE_AFTER_VALIDATION, true},
        {CC("max-age=1, stale-while-revalidate=4"), CC("max-age=9"), 2000, REUSE_AFTER_VALIDATION,
         true},
        {CC("max-age=1, stale-if-error=4"), "", 4000, REUSE_AFTER_VALIDATION, true},
        {CC("max-age=1, stale-if-error=4"), "", 6000, REUSE_AFTER_VALIDATION, false},
        {CC("max-age=1, stale-if-error=0"), "", 1000, REUSE_AFTER_VALIDATION, false},
    };
    for (EACH(row, rows)) {
        struct freshness freshness;
        http_is_storable(response_with(200, row->response), CREDENTIALS_NONE, &defaults, NOW_S,
                         &freshness);
        struct request_directives asked = http_request_directives(request_with(row->request));
        expect_number(row->response, http_reuse(&freshness, row->age_ms, &asked), row->reuse);
        expect_number(row->response, http_reuse_on_error(&freshness, row->age_ms, &asked, 100),
                      row->on_error);
    }
}

TEST(nothing_lengthens_the_life_of_a_copy_fetched_with_credentials)
{
    struct freshness_rules rules = {
        .max_heuristic_s = 86400, .lifetime_s = 600, .override_lifetime = true};
    const struct lifetime_row rows[] = {
        {200, CC("max-age=60"), 60},        {200, CC("max-age=6000"), 600},
        {200, "ETag: \"a\"\n" MODIFIED, 0}, {200, "ETag: W/\"a\"\n", UNSTORED},
        {200, CC("public") MODIFIED, 0},
    };
    for (EACH(row, rows)) {
        expect_lifetime(row, &rules, CREDENTIALS_COOKIE);
        expect_lifetime(row, &rules, CREDENTIALS_UNKNOWN);
    }
    const char *dated = MODIFIED "Date: " NOW "\n";
    expect_lifetime(&(struct lifetime_row){200, dated, UNSTORED}, &rules, CREDENTIALS_COOKIE);
    expect_lifetime(&(struct lifetime_row){200, dated, 0}, &rules, CREDENTIALS_UNKNOWN);

    struct freshness freshness;
    http_is_storable(response_with(200, CC("max-age=10")), CREDENTIALS_COOKIE, &defaults, NOW_S,
                     &freshness);
    struct request_directives lenient =
        http_request_directives(request_with(CC("max-stale, stale-if-error=500")));
    CU_ASSERT(http_reuse(&freshness, 9000, &lenient) == REUSE_FRESH);
    CU_ASSERT(http_reuse(&freshness, 11000, &lenient) == REUSE_AFTER_VALIDATION);
    CU_ASSERT(!http_reuse_on_error(&freshness, 11000, &lenient, 100));
}

TEST(an_index_is_revalidated_unless_upstream_is_down)
{
    const struct freshness_rules index = {.override_lifetime = true, .is_index = true};
    struct request_directives as_pip = http_request_directives(request_with(CC("max-age=0")));
    struct request_directives plain = http_request_directives(request_with(""));
    struct freshness freshness;
    CU_ASSERT(http_is_storable(response_with(200, CC("s-maxage=600")), CREDENTIALS_NONE, &index,
                               NOW_S, &freshness));
    CU_ASSERT(http_reuse(&freshness, 0, &plain) == REUSE_AFTER_VALIDATION);
    CU_ASSERT(http_reuse_on_error(&freshness, 599000, &as_pip, 100));
    CU_ASSERT(!http_reuse_on_error(&freshness, 601000, &as_pip, 100));
}
