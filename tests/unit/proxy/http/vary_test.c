#include "messages.h"
#include "proxy/http/vary.h"

#define ENCODING(value) "Accept-Encoding: " value "\n"

TEST(names_have_one_spelling)
{
    struct text out = {0};
    http_vary_names(response_with(200, "Vary: B, ab,,\nVary: a, b\n"), &out);
    expect_text("names", &out, "a,ab,b");
    http_vary_names(response_with(200, "Vary:\n"), &out);
    expect_text("none", &out, "");
}

TEST(requests_share_a_variant_only_if_they_mean_the_same)
{
    const struct {
        const char *one, *other;
        bool same;
    } rows[] = {
        {"A: 1\nOther: 1\n", "a: 1\nOther: 2\n", true},
        {"A: 1 , 2\n", "A: 1\nA: 2\n", true},
        {"A: 1\nB: 2\n", "B: 2\nA: 1\n", true},
        {"A: 1\nConnection: a\n", "", true},
        {"A:\n", "", false},
        {"A: 1\n", "B: 1\n", false},
        {"A: x\n", "A: X\n", false},
        {"A: 1,2\n", "A: 2,1\n", false},
        {"A: \"1, 2\"\n", "A: \"1,2\"\n", false},
        {"A: 1,2\nB: 3\n", "A: 1\nB: 2,3\n", false},
        {"Cookie: a, b\n", "Cookie: a,b\n", false},
        {"Cookie: a\nCookie: b\n", "Cookie: a,b\n", false},
        {ENCODING("gzip, BR ; Q=0.5"), ENCODING("br;q=0.5") ENCODING("gzip"), true},
        {ENCODING("gzip;q=0, br"), ENCODING("gzip, br;q=0"), false},
        {ENCODING("gzip;q=0, gzip"), ENCODING("gzip, gzip;q=0"), false},
        {ENCODING(""), "", false},
        {"Accept-Language: en, de\n", "Accept-Language: De,eN\n", true},
    };
    const struct span names = SPAN("a,accept-encoding,accept-language,b,cookie");
    for (EACH(row, rows)) {
        struct text one = {0}, other = {0};
        http_variant(names, request_with(row->one), &one);
        http_variant(names, request_with(row->other), &other);
        expect_number(row->one, span_equal(text_span(&one), text_span(&other)), row->same);
        text_free(&one);
        text_free(&other);
    }
}
