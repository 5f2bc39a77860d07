#include "proxy/core/filler.h"

#include <inttypes.h>

#define SIZE_FIELD "Spirula-Filler"
#define IDLE_LIMIT_FIELD "Spirula-Idle"

static bool find_number(const struct http_head *head, struct span name, uint64_t *number)
{
    for (size_t i = 0; i < head->field_count; i++)
        if (span_equal_nocase(head->fields[i].name, name))
            return span_to_number(head->fields[i].value, number);
    return false;
}

void filler_request_write(struct text *out, size_t size)
{
    text_format(out, "OPTIONS * HTTP/1.1\r\nHost: parent\r\n" SIZE_FIELD ": %zu\r\n\r\n", size);
}

bool filler_size_of(const struct http_head *request, size_t *size)
{
    uint64_t number;
    if (request->method != METHOD_OPTIONS || !span_equal(request->target, SPAN("*")) ||
        !find_number(request, SPAN(SIZE_FIELD), &number))
        return false;
    *size = (size_t)MIN(number, FILLER_MAX_SIZE);
    return true;
}

void filler_answer_begin(struct text *out, int64_t idle_limit_ms)
{
    text_format(out, "HTTP/1.1 200 OK\r\n" IDLE_LIMIT_FIELD ": %" PRId64 "\r\n", idle_limit_ms);
}

int64_t filler_idle_limit_of(const struct http_head *response)
{
    uint64_t number;
    return find_number(response, SPAN(IDLE_LIMIT_FIELD), &number) ? (int64_t)MIN(number, INT32_MAX)
                                                                  : 0;
}
