#include "messages.h"
#include "proxy/http/fields.h"

#include <stdlib.h>
#include <string.h>

#define GET "GET / HTTP/1.1\r\nHost: h\r\n"

static struct http_head head;

TEST(a_request_is_taken_apart)
{
    memset(&head, 0xff, sizeof head);
    CU_ASSERT_PTR_NULL_FATAL(http_parse_request(
        SPAN("PUT /a?b HTTP/1.1\r\nhOsT:h\r\nX-Y: \t a  b \t\r\nRange:\r\n\r\n"), &head));
    CU_ASSERT(head.method == METHOD_PUT && head.minor_version == 1 && head.status == 0);
    CU_ASSERT_EQUAL(head.field_count, 3);
    CU_ASSERT_EQUAL(head.present,
                    FIELD_BIT(FIELD_HOST) | FIELD_BIT(FIELD_OTHER) | FIELD_BIT(FIELD_RANGE));
    expect_span("target", head.target, "/a?b");
    expect_span("name", head.fields[1].name, "X-Y");
    expect_span("value", head.fields[1].value, "a  b");
    expect_span("host", http_get(&head, FIELD_HOST), "h");
}

TEST(requests_are_judged_strictly)
{
    const struct {
        const char *text;
        unsigned status;
    } rows[] = {
        {"GET / HTTP/1.0\r\n\r\n", 0},
        {"GET / HTTP/1.1\nHost: h\n\n", 0},
        {"M-SEARCH * HTTP/1.9\r\nHost: [::1]:80\r\n\r\n", 0},
        {"GET /\xc3\xa9 HTTP/1.1\r\nHost:\r\nA: \xff\r\n\r\n", 0},
        {"", 400},
        {"GET /\r\n\r\n", 400},
        {"GET  / HTTP/1.0\r\n\r\n", 400},
        {"GET /a b HTTP/1.0\r\n\r\n", 400},
        {"GET /\x7f HTTP/1.0\r\n\r\n", 400},
        {"GET\t/ HTTP/1.0\r\n\r\n", 400},
        {"GET / HTTP/1.0 \r\n\r\n", 400},
        {"GET / http/1.0\r\n\r\n", 400},
        {"GET / HTTP/0.9\r\n\r\n", 505},
        {"PRI * HTTP/2.0\r\n\r\n", 505},
        {"GET / HTTP/1.1\r\n\r\n", 400},
        {"GET / HTTP/1.1\r\nHost: h/path\r\n\r\n", 400},
        {"GET / HTTP/1.1\r\nHost: user@h\r\n\r\n", 400},
        {GET "Host: h\r\n\r\n", 400},
        {GET "A: b\r\n c\r\n\r\n", 400},
        {GET "A : b\r\n\r\n", 400},
        {GET ": b\r\n\r\n", 400},
        {GET "A\r\n\r\n", 400},
        {GET "A: b\rC: d\r\n\r\n", 400},
        {GET "A: b\r\r\n\r\n", 400},
        {GET "A: \x01\r\n\r\n", 400},
        {GET "\xc3\xa9: b\r\n\r\n", 400},
    };
    for (EACH(row, rows))
        expect_number(row->text, status_of(http_parse_request(span_of(row->text), &head)),
                      row->status);
    CU_ASSERT_EQUAL(status_of(http_parse_request(SPAN(GET "A: \0\r\n\r\n"), &head)), 400);
}

TEST(responses_are_judged_as_mildly_as_is_safe)
{
    const struct {
        const char *text;
        unsigned status;
        const char *reason;
    } rows[] = {
        {"HTTP/1.1 404 Not Found\r\n\r\n", 404, "Not Found"},
        {"HTTP/1.0 200\r\n\r\n", 200, ""},
        {"HTTP/1.1  999 \nA \t: \x01\n\n", 999, ""},
        {"HTTP/1.1 20 OK\r\n\r\n", 0, NULL},
        {"HTTP/1.1 2000\r\n\r\n", 0, NULL},
        {"HTTP/1.1 099 OK\r\n\r\n", 0, NULL},
        {"HTTP/2.0 200 OK\r\n\r\n", 0, NULL},
        {"<html>\n\n", 0, NULL},
        {"HTTP/1.1 200 O\rK\r\n\r\n", 0, NULL},
        {"HTTP/1.1 200 OK\r\nA: b\r\n\tc\r\n\r\n", 0, NULL},
        {"HTTP/1.1 200 OK\r\nA: b\rc\r\n\r\n", 0, NULL},
        {"HTTP/1.1 200 OK\r\nA b: c\r\n\r\n", 0, NULL},
    };
    for (EACH(row, rows)) {
        expect_number(row->text, status_of(http_parse_response(span_of(row->text), &head)),
                      row->reason ? 0 : 502);
        if (row->reason) {
            expect_number(row->text, head.status, row->status);
            expect_span(row->text, head.reason, row->reason);
        }
    }
}

static unsigned judge_request(size_t target_size, size_t field_count, size_t value_size)
{
    struct text text = {0};
    text_format(&text, "GET /%0*d HTTP/1.0\r\n", (int)target_size - 1, 0);
    for (size_t i = 0; i < field_count; i++)
        text_format(&text, "A: %0*d\r\n", (int)value_size, 0);
    text_add(&text, SPAN("\r\n"));
    unsigned status = status_of(http_parse_request(text_span(&text), &head));
    text_free(&text);
    return status;
}

TEST(limits_are_exact)
{
    CU_ASSERT_EQUAL(judge_request(HTTP_MAX_TARGET, HTTP_MAX_FIELDS, 1), 0);
    CU_ASSERT_EQUAL(judge_request(HTTP_MAX_TARGET + 1, 0, 1), 414);
    CU_ASSERT_EQUAL(judge_request(HTTP_MAX_HEAD, 0, 1), 414);
    CU_ASSERT_EQUAL(judge_request(2, HTTP_MAX_FIELDS + 1, 1), 431);
    size_t room = HTTP_MAX_HEAD - strlen("GET /0 HTTP/1.0\r\nA: \r\n\r\n");
    CU_ASSERT_EQUAL(judge_request(2, 1, room), 0);
    CU_ASSERT_EQUAL(judge_request(2, 1, room + 1), 431);
}

TEST(the_end_of_a_head_is_found_however_it_arrives)
{
    const char *const heads[] = {"A\r\nB\r\n\r\n", "A\n\n", "A\r\n\n", "A\n\r\n", "A\n\r\r\nB\n\n"};
    for (EACH(text, heads)) {
        char *input = must_format("%snext\r\n\r\n", *text);
        for (size_t step = 1; step <= strlen(input); step++) {
            size_t scanned = 0;
            size_t size = 0;
            for (size_t len = 0; size == 0 && len < strlen(input); len += step)
                size =
                    http_head_size((struct span){input, MIN(len + step, strlen(input))}, &scanned);
            expect_number(*text, size, strlen(*text));
        }
        free(input);
    }
}

/* Each copy is allocated at its exact size, so that a sanitizer sees a read past its end. */
TEST(no_damaged_request_yields_a_field_that_breaks_a_line)
{
    const struct span whole = SPAN(GET "Accept: a, b\r\nCookie: c=d\r\n\r\n");
    uint64_t seed = 1;
    unsigned accepted = 0;
    for (int round = 0; round < 20000; round++) {
        size_t len = whole.len - draw_below(&seed, 2) * draw_below(&seed, whole.len);
        char *copy = memcpy(must_alloc(len), whole.at, len);
        copy[draw_below(&seed, len)] = (char)draw_below(&seed, 256);
        if (!http_parse_request((struct span){copy, len}, &head)) {
            accepted++;
            for (size_t i = 0; i < head.field_count; i++) {
                struct span value = head.fields[i].value;
                CU_ASSERT(!span_contains(value, SPAN("\r")) && !span_contains(value, SPAN("\n")) &&
                          !span_contains(value, SPAN("\0")));
            }
        }
        free(copy);
    }
    CU_ASSERT(accepted > 1000);
}

TEST(names_are_recognised)
{
    CU_ASSERT_EQUAL(http_field_id(SPAN("Set-Cookie2")), FIELD_SET_COOKIE);
    CU_ASSERT_EQUAL(http_field_id(SPAN("PROXY-AUTHENTICATION-INFO")),
                    FIELD_PROXY_AUTHENTICATION_INFO);
    CU_ASSERT_EQUAL(http_field_id(SPAN("Content_Length")), FIELD_OTHER);
    CU_ASSERT_EQUAL(http_field_id(SPAN("")), FIELD_OTHER);
    CU_ASSERT(!http_method_invalidates(METHOD_HEAD) && !http_method_invalidates(METHOD_CONNECT));
    CU_ASSERT(http_method_invalidates(METHOD_OTHER));
    CU_ASSERT(http_method_is_idempotent(METHOD_PUT) && !http_method_is_idempotent(METHOD_POST));
    CU_ASSERT_STRING_EQUAL(http_reason(504), "Gateway Timeout");
    CU_ASSERT_STRING_EQUAL(http_reason(999), "");
}
