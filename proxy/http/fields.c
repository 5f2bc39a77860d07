#include "proxy/http/fields.h"

#include "proxy/http/syntax.h"

static const uint64_t never_forwarded =
    FIELD_BIT(FIELD_CONNECTION) | FIELD_BIT(FIELD_CONTENT_LENGTH) | FIELD_BIT(FIELD_KEEP_ALIVE) |
    FIELD_BIT(FIELD_PROXY_AUTHENTICATE) | FIELD_BIT(FIELD_PROXY_AUTHENTICATION_INFO) |
    FIELD_BIT(FIELD_PROXY_AUTHORIZATION) | FIELD_BIT(FIELD_PROXY_CONNECTION) | FIELD_BIT(FIELD_TE) |
    FIELD_BIT(FIELD_SPIRULA_FETCHED) | FIELD_BIT(FIELD_SPIRULA_LEASE) |
    FIELD_BIT(FIELD_SPIRULA_RATE) | FIELD_BIT(FIELD_TRAILER) | FIELD_BIT(FIELD_TRANSFER_ENCODING) |
    FIELD_BIT(FIELD_UPGRADE);

struct span http_get(const struct http_head *head, enum field_id id)
{
    if (http_has(head, id))
        for (size_t i = 0; i < head->field_count; i++)
            if (head->fields[i].id == id)
                return head->fields[i].value;
    return (struct span){0};
}

size_t http_count(const struct http_head *head, enum field_id id)
{
    size_t count = 0;
    if (http_has(head, id))
        for (size_t i = 0; i < head->field_count; i++)
            count += head->fields[i].id == id;
    return count;
}

static bool next_line(struct member_walk *walk)
{
    while (walk->next_field < walk->head->field_count) {
        const struct http_field *field = &walk->head->fields[walk->next_field++];
        if (field->id == walk->id) {
            walk->rest = field->value;
            return true;
        }
    }
    return false;
}

bool http_next_member(struct member_walk *walk, struct span *member)
{
    if (!http_has(walk->head, walk->id))
        return false;
    while (walk->rest.len > 0 || next_line(walk)) {
        *member = take_member(&walk->rest);
        take_char(&walk->rest, ',');
        if (member->len > 0)
            return true;
    }
    return false;
}

bool http_has_token(const struct http_head *head, enum field_id id, struct span token)
{
    struct member_walk walk = {.head = head, .id = id};
    for (struct span member; http_next_member(&walk, &member);)
        if (span_equal_nocase(member, token))
            return true;
    return false;
}

/* Clients that are set to use a proxy still say Proxy-Connection for Connection. */
static bool has_connection_option(const struct http_head *head, struct span option)
{
    return http_has_token(head, FIELD_CONNECTION, option) ||
           http_has_token(head, FIELD_PROXY_CONNECTION, option);
}

bool http_keeps_alive(const struct http_head *head)
{
    if (has_connection_option(head, SPAN("close")))
        return false;
    return head->minor_version > 0 || has_connection_option(head, SPAN("keep-alive"));
}

bool http_wants_upgrade(const struct http_head *request)
{
    return request->minor_version > 0 && http_get(request, FIELD_UPGRADE).len > 0 &&
           http_has_token(request, FIELD_CONNECTION, SPAN("upgrade"));
}

void http_mark_named(const struct http_head *head, struct span name, struct field_set *set)
{
    if (FIELD_BIT(http_field_id(name)) & FIELDS_ESSENTIAL)
        return;
    for (size_t i = 0; i < head->field_count; i++)
        if (head->fields[i].name.len == name.len && span_equal_nocase(head->fields[i].name, name))
            set->has[i] = true;
}

struct field_set http_hop_fields(const struct http_head *head)
{
    struct field_set set = {0};
    for (size_t i = 0; i < head->field_count; i++)
        set.has[i] = FIELD_BIT(head->fields[i].id) & never_forwarded;
    struct member_walk walk = {.head = head, .id = FIELD_CONNECTION};
    for (struct span name; http_next_member(&walk, &name);)
        http_mark_named(head, name, &set);
    return set;
}

void http_add_field(struct text *out, struct span name, struct span value)
{
    text_add(out, name);
    text_add(out, SPAN(": "));
    text_add(out, value);
    text_add(out, SPAN("\r\n"));
}

void http_add_status_line(struct text *out, unsigned status, struct span reason)
{
    text_add(out, SPAN("HTTP/1.1 "));
    text_add_number(out, status);
    text_add_char(out, ' ');
    text_add(out, reason.len > 0 ? reason : span_of(http_reason(status)));
    text_add(out, SPAN("\r\n"));
}

void http_copy_fields_but(struct text *out, const struct http_head *head, uint64_t omit,
                          const struct field_set *left_out)
{
    for (size_t i = 0; i < head->field_count; i++) {
        const struct http_field *field = &head->fields[i];
        if (!left_out->has[i] && !(FIELD_BIT(field->id) & omit))
            http_add_field(out, field->name, field->value);
    }
}

void http_copy_fields(struct text *out, const struct http_head *head, uint64_t omit)
{
    struct field_set hop = http_hop_fields(head);
    http_copy_fields_but(out, head, omit, &hop);
}
