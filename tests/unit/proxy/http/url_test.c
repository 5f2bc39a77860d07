#include "messages.h"
#include "proxy/http/url.h"

struct row {
    const char *given, *result; /* empty if it is refused */
};

TEST(a_url_has_one_spelling)
{
    const struct row rows[] = {
        {"HTTP://Example.COM:80/A/../%7e?B#c", "http://example.com/A/../%7e?B"},
        {"httpS://h:443", "https://h/"},
        {"https://h:080?q/", "https://h:80/?q/"},
        {"http://h:#f/", "http://h/"},
        {"http://[::ABCD]:8080/\xff", "http://[::abcd]:8080/\xff"},
    };
    for (EACH(row, rows)) {
        struct text out = {0};
        CU_ASSERT_PTR_NULL(url_normalise(span_of(row->given), &out));
        expect_text(row->given, &out, row->result);
    }
}

TEST(malformed_urls_are_refused)
{
    const char *const urls[] = {"",
                                "/a",
                                "ftp://h/",
                                "http:/h",
                                "http://",
                                "http:///a",
                                "http://:80/",
                                "http://u:p@h/",
                                "http://h:0/",
                                "http://h:65536/",
                                "http://h:8x/",
                                "http://h%41/",
                                "http://h\\a/",
                                "http://[::1/",
                                "http://[h]/",
                                "http://[]/",
                                "http://[::1]x/",
                                "http://::1/",
                                "http://h/a b",
                                "http://h/\r\n"};
    for (EACH(url, urls)) {
        struct text out = {0};
        expect_number(*url, status_of(url_normalise(span_of(*url), &out)), 400);
        expect_text(*url, &out, "");
    }
}

TEST(urls_and_authorities_are_split)
{
    struct url url = url_split(SPAN("https://[::1]:8443/a?b"));
    CU_ASSERT(url.secure && url.port == 8443);
    expect_span("authority", url.authority, "[::1]:8443");
    expect_span("host", url.host, "::1");
    expect_span("path", url.path, "/a?b");
    CU_ASSERT_EQUAL(url_split(SPAN("http://h/")).port, 80);
    CU_ASSERT(url_parse_authority(SPAN("h:443"), &url) && url.port == 443 && url.host.len == 1);
    const char *const refused[] = {"", "h", "h:", ":443", "h:443/", "u@h:443", "[::1]"};
    for (EACH(target, refused))
        expect_number(*target, url_parse_authority(span_of(*target), &url), false);
}

TEST(references_are_resolved)
{
    const struct row rows[] = {
        {"g", "http://a/b/c/g"},
        {"./g/", "http://a/b/c/g/"},
        {"/g", "http://a/g"},
        {"//G:80", "http://g/"},
        {"?y", "http://a/b/c/d;p?y"},
        {"", "http://a/b/c/d;p?q/r"},
        {"#s", "http://a/b/c/d;p?q/r"},
        {".", "http://a/b/c/"},
        {"..", "http://a/b/"},
        {"../../../g", "http://a/g"},
        {"g//../h", "http://a/b/c/g/h"},
        {"..g", "http://a/b/c/..g"},
        {"g?y/../x#s", "http://a/b/c/g?y/../x"},
        {"g/h:i", "http://a/b/c/g/h:i"},
        {"HTTPS://x/y/../z", "https://x/z"},
        {"mailto:x", ""},
        {"//u@x/", ""},
        {"a b", ""},
    };
    for (EACH(row, rows)) {
        struct text out = {0};
        expect_number(row->given,
                      url_resolve(SPAN("http://a/b/c/d;p?q/r"), span_of(row->given), &out),
                      row->result[0] != '\0');
        expect_text(row->given, &out, row->result);
    }
}

TEST(an_origin_is_scheme_host_and_port)
{
    CU_ASSERT(url_same_origin(SPAN("http://a/x"), SPAN("http://a/y")));
    const char *const others[] = {"https://a/", "http://a:81/", "http://a.b/"};
    for (EACH(other, others))
        expect_number(*other, url_same_origin(SPAN("http://a/"), span_of(*other)), false);
}

TEST(dot_segments_are_seen_through_disguises)
{
    const char *const dotted[] = {"/..",         "/a/./b",     "/a/..?q", "../a",     "/%2e%2E/",
                                  "/a%2f..%2fb", "/a\\..%5cb", "/..;x/",  "/%252e./", "/..%00"};
    for (EACH(path, dotted))
        expect_number(*path, url_has_dot_segment(span_of(*path)), true);
    const char *const plain[] = {"",        "/",      "//",  "/...", "/.a/b../c.d",
                                 "/a?/../", "/a;../", "/%2", "/%"};
    for (EACH(path, plain))
        expect_number(*path, url_has_dot_segment(span_of(*path)), false);
}
