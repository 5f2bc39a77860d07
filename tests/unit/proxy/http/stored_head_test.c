#include "messages.h"
#include "proxy/http/stored_head.h"

#define WHY "HTTP/1.1 200 Why\r\n"
#define DATED "Date: " NOW "\r\n"

static struct text shared;
static struct text personal;

TEST(fields_are_shared_personal_or_dropped)
{
    const struct {
        unsigned status;
        const char *fields, *shared, *personal;
    } rows[] = {
        {200, "Date: " EARLIER "\nA : 1\n", WHY "Date: " EARLIER "\r\nA: 1\r\n", ""},
        {200, "Date: bad\nAge: 1\nCache-Status: x\nContent-Length: 1\n", WHY DATED, ""},
        {200, "Set-Cookie: a\nset-cookie2: b\n", WHY DATED, "Set-Cookie: a\r\nset-cookie2: b\r\n"},
        {200, "Cache-Control: no-cache=\"a, cache-control\"\nA: 1\nB: 2\n",
         WHY "Cache-Control: no-cache=\"a, cache-control\"\r\nB: 2\r\n" DATED, "A: 1\r\n"},
        {200, "Connection: a, vary\nA: 1\nVary: b\n", WHY "Vary: b\r\n" DATED, ""},
        {206, "Content-Range: bytes 0-1/5\n", "HTTP/1.1 200 OK\r\n" DATED, ""},
    };
    for (EACH(row, rows)) {
        stored_head_build(response_with(row->status, row->fields), NOW_S, &shared, &personal);
        expect_text(row->fields, &shared, row->shared);
        expect_text(row->fields, &personal, row->personal);
    }
}

TEST(an_update_replaces_all_but_what_describes_the_bytes)
{
    const struct {
        const char *stored, *update, *shared, *personal;
    } rows[] = {
        {"A: 1\nA: 2\nB: 3\nDate: " EARLIER "\n", "a: 4\n", WHY "B: 3\r\na: 4\r\n" DATED, ""},
        {"Expires: 1\n", "Expires: 2\nDate: " LATER "\n", WHY "Expires: 2\r\nDate: " LATER "\r\n",
         ""},
        {"ETag: \"a\"\nDigest: 1\n", "ETag: W/\"a\"\nDigest: 2\nContent-Encoding: gzip\n",
         WHY "ETag: \"a\"\r\nDigest: 1\r\n" DATED, ""},
        {"A: 1\n", "Connection: a\nA: 2\nSet-Cookie: c\n", WHY "A: 1\r\n" DATED,
         "Set-Cookie: c\r\n"},
        {"Cache-Control: no-cache=a\n", "A: 1\n", WHY "Cache-Control: no-cache=a\r\n" DATED,
         "A: 1\r\n"},
        {"A: 1\nCache-Control: public\n", "Cache-Control: no-cache=a\n",
         WHY "Cache-Control: no-cache=a\r\n" DATED, "A: 1\r\n"},
    };
    for (EACH(row, rows)) {
        stored_head_merge(response_with(200, row->stored), response_with(304, row->update), NOW_S,
                          &shared, &personal);
        expect_text(row->update, &shared, row->shared);
        expect_text(row->update, &personal, row->personal);
    }
}

TEST(the_largest_response_is_read_back)
{
    struct text fields = {0};
    for (int i = 0; i < HTTP_MAX_FIELDS; i++)
        text_format(&fields, "A:%0252d\n", i);
    text_add_char(&fields, '\0');
    stored_head_build(response_with(200, fields.at), NOW_S, &shared, &personal);
    struct http_head head;
    CU_ASSERT(shared.len > HTTP_MAX_HEAD);
    CU_ASSERT(stored_head_parse(text_span(&shared), &head));
    CU_ASSERT_EQUAL(head.field_count, HTTP_MAX_FIELDS + 1);
    CU_ASSERT(!stored_head_parse((struct span){shared.at, shared.len - 3}, &head));
    text_free(&fields);
    text_free(&shared);
}

TEST(a_304_carries_what_a_cache_below_may_have_to_update)
{
    stored_head_not_modified(response_with(200, "ETag: \"a\"\nContent-Type: b\nC: d\nVary: e\n"),
                             &shared);
    expect_text("304", &shared, "HTTP/1.1 304 Not Modified\r\nETag: \"a\"\r\nC: d\r\nVary: e\r\n");
}
