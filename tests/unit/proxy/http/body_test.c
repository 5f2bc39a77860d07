#include "messages.h"
#include "proxy/http/body.h"

#define CHUNKED "Transfer-Encoding: chunked\n"

static struct body_decoder decoder;

TEST(framing_is_unambiguous_or_refused)
{
    const struct {
        const char *fields;
        unsigned refusal;
        enum framing framing;
        uint64_t length;
    } rows[] = {
        {"Content-Length: 0\n", 0, FRAMING_LENGTH, 0},
        {"Content-Length: 5, 5\nContent-Length: 05\n", 0, FRAMING_LENGTH, 5},
        {"Transfer-Encoding: Chunked\n", 0, FRAMING_CHUNKED, LENGTH_UNKNOWN},
        {"Content-Length: 5\nContent-Length: 6\n", .refusal = 400},
        {"Content-Length: 5,\n", .refusal = 400},
        {"Content-Length:\n", .refusal = 400},
        {"Content-Length: +5\n", .refusal = 400},
        {"Content-Length: 18446744073709551621\n", .refusal = 400},
        {CHUNKED "Content-Length: 5\n", .refusal = 400},
        {CHUNKED CHUNKED, .refusal = 501},
        {"Transfer-Encoding: gzip, chunked\n", .refusal = 501},
        {"Transfer-Encoding: identity\n", .refusal = 501},
    };
    for (EACH(row, rows)) {
        expect_number(row->fields, status_of(body_of_request(request_with(row->fields), &decoder)),
                      row->refusal);
        if (!row->refusal)
            CU_ASSERT(decoder.framing == row->framing && decoder.length == row->length &&
                      decoder.finished == (row->length == 0));
        expect_number(
            row->fields,
            status_of(body_of_response(response_with(200, row->fields), METHOD_GET, &decoder)),
            row->refusal ? 502 : 0);
    }
    struct http_head old = *request_with(CHUNKED);
    old.minor_version = 0;
    CU_ASSERT_EQUAL(status_of(body_of_request(&old, &decoder)), 400);
}

TEST(some_messages_have_no_body)
{
    const struct {
        unsigned status;
        enum http_method method;
    } rows[] = {{103, METHOD_GET},
                {204, METHOD_GET},
                {304, METHOD_GET},
                {200, METHOD_HEAD},
                {200, METHOD_CONNECT}};
    for (EACH(row, rows)) {
        const struct http_head *response = response_with(row->status, "Content-Length: 9\n");
        CU_ASSERT_PTR_NULL(body_of_response(response, row->method, &decoder));
        CU_ASSERT(decoder.framing == FRAMING_NONE && decoder.finished);
        CU_ASSERT_EQUAL(http_declared_length(response), 9);
    }
    CU_ASSERT(!body_of_request(request_with(""), &decoder) && decoder.finished);
}

TEST(plain_bodies_stop_where_they_should)
{
    struct span input = SPAN("abcdefg");
    body_of_request(request_with("Content-Length: 5\n"), &decoder);
    expect_span("limited", body_decode(&decoder, &input, 2), "ab");
    expect_span("rest", body_decode(&decoder, &input, 99), "cde");
    CU_ASSERT(decoder.finished && body_decode(&decoder, &input, 99).len == 0);
    body_of_response(response_with(200, ""), METHOD_GET, &decoder);
    expect_span("until close", body_decode(&decoder, &input, 99), "fg");
    CU_ASSERT(decoder.framing == FRAMING_CLOSE && !decoder.finished);
}

static bool is_malformed(struct span input)
{
    body_of_request(request_with(CHUNKED), &decoder);
    while (body_decode(&decoder, &input, SIZE_MAX).len > 0)
        continue;
    return decoder.malformed && !decoder.finished;
}

TEST(bad_chunk_framing_is_refused)
{
    const char *const bodies[] = {"\r\n",
                                  " 1\r\n",
                                  "-1\r\n",
                                  "0x1\r\n",
                                  "1 1\r\n",
                                  "1\na",
                                  "1\ra",
                                  "1;a\nb\r\n",
                                  "1\r\nab",
                                  "1\r\na\n",
                                  "1\r\na\r0",
                                  "0\r\n\n",
                                  "0\r\nA: b\n",
                                  "0\r\n A\r\n",
                                  "0\r\n\r\r",
                                  "8000000000000000\r\n",
                                  "10000000000000001\r\n"};
    for (EACH(body, bodies))
        expect_number(*body, is_malformed(span_of(*body)), true);
    CU_ASSERT(!is_malformed(SPAN("7fffffffffffffff\r\nabc")));
}

TEST(extensions_and_trailers_are_bounded)
{
    const char *const starts[] = {"", "1;", "0\r\nA: "};
    for (EACH(start, starts)) {
        struct text body = {0};
        text_format(&body, "%s%0*d", *start, (int)HTTP_MAX_HEAD + 1, 0);
        expect_number(*start, is_malformed(text_span(&body)), true);
        text_free(&body);
    }
}

static void make_chunked(uint64_t *seed, struct text *content, struct text *wire)
{
    const char *const extensions[] = {"", "", " ", ";a", " ; a=\"b;c\""};
    for (unsigned chunks = draw_below(seed, 6); chunks > 0; chunks--) {
        unsigned size = 1 + draw_below(seed, 300);
        text_format(wire, draw_below(seed, 2) ? "%x%s\r\n" : "%04X%s\r\n", size,
                    extensions[draw_below(seed, COUNT_OF(extensions))]);
        while (size-- > 0) {
            char character = "0a\r\n;"[draw_below(seed, 6)];
            text_add_char(content, character);
            text_add_char(wire, character);
        }
        text_add(wire, SPAN("\r\n"));
    }
    text_format(wire, "0\r\n%s\r\n", draw_below(seed, 2) ? "A: b\r\nC: d\r\n" : "");
}

TEST(chunks_decode_alike_under_any_split)
{
    uint64_t seed = 2;
    for (int round = 0; round < 2000; round++) {
        struct text content = {0}, wire = {0}, decoded = {0};
        make_chunked(&seed, &content, &wire);
        text_add(&wire, SPAN("NEXT"));
        body_of_request(request_with(CHUNKED), &decoder);
        struct span rest = text_span(&wire);
        while (rest.len > 0 && !decoder.finished && !decoder.malformed) {
            size_t size = 1 + draw_below(&seed, 1 + round % 500);
            size_t limit = draw_below(&seed, 200);
            struct span input = {rest.at, MIN(size, rest.len)};
            struct span piece = body_decode(&decoder, &input, limit);
            CU_ASSERT(piece.len <= limit);
            text_add(&decoded, piece);
            rest = span_skip(rest, (size_t)(input.at - rest.at));
        }
        CU_ASSERT(decoder.finished && span_equal(text_span(&decoded), text_span(&content)));
        expect_span("what follows", rest, "NEXT");
        text_free(&content);
        text_free(&wire);
        text_free(&decoded);
    }
}
