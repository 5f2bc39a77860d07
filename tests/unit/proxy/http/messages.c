#include "messages.h"

#include <inttypes.h>
#include <stdio.h>

static struct message {
    struct text text;
    struct http_head head;
} messages[4];

static struct message *next_message(void)
{
    static size_t made;
    struct message *message = &messages[made++ % COUNT_OF(messages)];
    message->text.len = 0;
    return message;
}

const struct http_head *request_with(const char *fields)
{
    struct message *message = next_message();
    text_format(&message->text, "GET / HTTP/1.1\nHost: h\n%s\n", fields);
    expect_number(fields, status_of(http_parse_request(text_span(&message->text), &message->head)),
                  0);
    return &message->head;
}

const struct http_head *response_with(unsigned status, const char *fields)
{
    struct message *message = next_message();
    text_format(&message->text, "HTTP/1.1 %u Why\n%s\n", status, fields);
    expect_number(fields, status_of(http_parse_response(text_span(&message->text), &message->head)),
                  0);
    return &message->head;
}

void expect_number(const char *row, int64_t actual, int64_t expected)
{
    if (actual != expected)
        fprintf(stderr, "[%s] gave %" PRId64 ", not %" PRId64 "\n", row, actual, expected);
    CU_ASSERT_EQUAL(actual, expected);
}

void expect_span(const char *row, struct span actual, const char *expected)
{
    bool equal = span_equal(actual, span_of(expected));
    if (!equal)
        fprintf(stderr, "[%s] gave [%.*s], not [%s]\n", row, SPAN_ARGS(actual), expected);
    CU_ASSERT(equal);
}

void expect_text(const char *row, struct text *actual, const char *expected)
{
    expect_span(row, text_span(actual), expected);
    text_free(actual);
}

unsigned status_of(const struct http_problem *problem)
{
    return problem ? problem->status : 0;
}

unsigned draw_below(uint64_t *seed, unsigned bound)
{
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)(*seed >> 33) % bound;
}
