#include "proxy/http/head.h"

#include "proxy/http/fields.h"
#include "proxy/http/syntax.h"

#include <string.h>

static const struct http_problem bad_request_line = {400, "the request line is malformed"};
static const struct http_problem bad_target = {400, "the URL holds a control character"};
static const struct http_problem long_target = {414, "the URL is longer than 16 KiB"};
static const struct http_problem bad_version = {505, "only HTTP/1.0 and HTTP/1.1 are supported"};
static const struct http_problem large_request = {431, "the request's head is larger than 64 KiB"};
static const struct http_problem no_host = {400, "the request has no Host field"};
static const struct http_problem many_hosts = {400, "the request has more than one Host field"};
static const struct http_problem bad_host = {400, "the Host field is malformed"};
static const struct http_problem bad_status_line = {502, "the response has no HTTP/1 status line"};
static const struct http_problem large_response = {502,
                                                   "the response's head is larger than 64 KiB"};

/* How the field lines of requests and of responses differ. */
struct dialect {
    enum char_class value_class;
    bool allows_space_before_colon;
    struct http_problem folded;
    struct http_problem bad_name;
    struct http_problem bad_value;
    struct http_problem too_many;
};

static const struct dialect request_dialect = {
    .value_class = CHAR_TEXT,
    .folded = {400, "a request field is folded over several lines"},
    .bad_name = {400, "a request field's name is malformed, or no colon follows it at once"},
    .bad_value = {400, "a request field holds a control character"},
    .too_many = {431, "the request has more than 256 fields"},
};

static const struct dialect response_dialect = {
    .value_class = CHAR_LAX_TEXT,
    .allows_space_before_colon = true,
    .folded = {502, "a response field is folded over several lines"},
    .bad_name = {502, "a response field's name is malformed, or no colon follows it"},
    .bad_value = {502, "a response field holds a NUL or a bare CR"},
    .too_many = {502, "the response has more than 256 fields"},
};

size_t http_head_size(struct span input, size_t *scanned)
{
    while (*scanned < input.len) {
        const char *newline = memchr(input.at + *scanned, '\n', input.len - *scanned);
        if (!newline)
            break;
        size_t at = (size_t)(newline - input.at);
        size_t line_end = at > 0 && input.at[at - 1] == '\r' ? at - 1 : at;
        if (line_end > 0 && input.at[line_end - 1] == '\n')
            return at + 1;
        *scanned = at + 1;
    }
    *scanned = input.len;
    return 0;
}

static inline bool take_line_end(struct span *rest)
{
    if (rest->len >= 2 && rest->at[0] == '\r' && rest->at[1] == '\n')
        take_count(rest, 1);
    return take_char(rest, '\n');
}

static const struct http_problem *take_field(struct span *rest, const struct dialect *dialect,
                                             struct http_field *field)
{
    if (char_is(rest->at[0], CHAR_BLANK))
        return &dialect->folded;
    field->name = take_while(rest, CHAR_TOKEN);
    if (dialect->allows_space_before_colon)
        take_while(rest, CHAR_BLANK);
    if (field->name.len == 0 || !take_char(rest, ':'))
        return &dialect->bad_name;
    field->value = span_trim(take_while(rest, dialect->value_class));
    field->id = http_field_id(field->name);
    return take_line_end(rest) ? NULL : &dialect->bad_value;
}

static const struct http_problem *parse_fields(struct span rest, const struct dialect *dialect,
                                               size_t most, struct http_head *head)
{
    while (rest.len > 0 && !take_line_end(&rest)) {
        if (head->field_count == most)
            return &dialect->too_many;
        struct http_field *field = &head->fields[head->field_count];
        const struct http_problem *problem = take_field(&rest, dialect, field);
        if (problem)
            return problem;
        head->present |= FIELD_BIT(field->id);
        head->field_count++;
    }
    return NULL;
}

/* A later minor version is read as the latest that we know (RFC 9110, 6.2). */
static bool take_version(struct span *rest, struct http_head *head)
{
    const struct span major = SPAN("HTTP/1.");
    if (rest->len <= major.len || memcmp(rest->at, major.at, major.len) != 0 ||
        !char_is(rest->at[major.len], CHAR_DIGIT))
        return false;
    head->minor_version = rest->at[major.len] == '0' ? 0 : 1;
    take_count(rest, major.len + 1);
    return true;
}

static enum http_method method_of(struct span name)
{
    static const char *const names[] = {
        [METHOD_GET] = "GET",     [METHOD_HEAD] = "HEAD",       [METHOD_OPTIONS] = "OPTIONS",
        [METHOD_TRACE] = "TRACE", [METHOD_CONNECT] = "CONNECT", [METHOD_POST] = "POST",
        [METHOD_PUT] = "PUT",     [METHOD_DELETE] = "DELETE",
    };
    for (size_t method = METHOD_GET; method < COUNT_OF(names); method++)
        if (span_equal(name, span_of(names[method])))
            return (enum http_method)method;
    return METHOD_OTHER;
}

static const struct http_problem *take_request_line(struct span *rest, struct http_head *head)
{
    head->method_name = take_while(rest, CHAR_TOKEN);
    if (head->method_name.len == 0 || !take_char(rest, ' '))
        return &bad_request_line;
    head->method = method_of(head->method_name);
    struct span target = take_while(rest, CHAR_VISIBLE);
    if (target.len > HTTP_MAX_TARGET)
        return &long_target;
    head->target = target;
    if (target.len == 0 || take_line_end(rest))
        return &bad_request_line;
    if (!take_char(rest, ' '))
        return &bad_target;
    if (!take_version(rest, head))
        return span_starts_with(*rest, SPAN("HTTP/")) ? &bad_version : &bad_request_line;
    return take_line_end(rest) ? NULL : &bad_request_line;
}

static const struct http_problem *check_host(const struct http_head *request)
{
    if (!http_has(request, FIELD_HOST))
        return request->minor_version > 0 ? &no_host : NULL;
    if (http_count(request, FIELD_HOST) > 1)
        return &many_hosts;
    struct span host = http_get(request, FIELD_HOST);
    return host.len == 0 || consists_of(host, CHAR_AUTHORITY) ? NULL : &bad_host;
}

/* The array of fields is nearly all of the struct, and is written only as far as it is used. */
static void clear(struct http_head *head)
{
    memset(head, 0, offsetof(struct http_head, fields));
}

const struct http_problem *http_parse_request(struct span text, struct http_head *head)
{
    clear(head);
    if (text.len > HTTP_MAX_HEAD)
        return http_oversized_request(text);
    const struct http_problem *problem = take_request_line(&text, head);
    if (!problem)
        problem = parse_fields(text, &request_dialect, HTTP_MAX_FIELDS, head);
    return problem ? problem : check_host(head);
}

const struct http_problem *http_oversized_request(struct span input)
{
    struct span line = span_cut(&input, '\n');
    span_cut(&line, ' ');
    return span_cut(&line, ' ').len > HTTP_MAX_TARGET ? &long_target : &large_request;
}

static bool take_status_line(struct span *rest, struct http_head *head)
{
    if (!take_version(rest, head) || take_while(rest, CHAR_BLANK).len == 0)
        return false;
    struct span digits = take_while(rest, CHAR_VISIBLE);
    uint64_t status;
    if (digits.len != 3 || !span_to_number(digits, &status) || status < 100)
        return false;
    head->status = (unsigned)status;
    head->reason = span_trim(take_while(rest, CHAR_TEXT));
    return take_line_end(rest);
}

static const struct http_problem *parse_response(struct span text, size_t most_fields,
                                                 struct http_head *head)
{
    clear(head);
    if (!take_status_line(&text, head))
        return &bad_status_line;
    return parse_fields(text, &response_dialect, most_fields, head);
}

const struct http_problem *http_parse_response(struct span text, struct http_head *head)
{
    const struct http_problem *problem = parse_response(text, HTTP_MAX_FIELDS, head);
    return text.len > HTTP_MAX_HEAD ? &large_response : problem;
}

const struct http_problem *http_parse_stored(struct span text, struct http_head *head)
{
    return parse_response(text, HTTP_MAX_STORED_FIELDS, head);
}

const struct http_head *http_head_compact(const struct http_head *head, struct text *room)
{
    room->len = 0;
    size_t size = offsetof(struct http_head, fields) + head->field_count * sizeof *head->fields;
    text_add(room, (struct span){(const char *)head, size});
    return (const void *)room->at;
}
