#include "proxy/core/hierarchy.h"

#include "proxy/http/fields.h"

bool comes_from_spirula(const struct http_head *request)
{
    struct member_walk walk = {.head = request, .id = FIELD_VIA};
    struct span last = {0};
    for (struct span member; http_next_member(&walk, &member);)
        last = member;
    return span_contains(last, SPAN(VIA_PRODUCT));
}

bool is_unshareable_notice(const struct http_head *response)
{
    return response->status == 102 && span_equal(response->reason, SPAN("Unshareable"));
}

void lease_field_add(struct text *out, int64_t left_ms)
{
    text_add(out, SPAN("Spirula-Lease: "));
    text_add_number(out, (uint64_t)MAX(left_ms, 0));
    text_add(out, SPAN("\r\n"));
}

bool lease_field_of(const struct http_head *response, int64_t *left_ms)
{
    uint64_t number;
    if (!span_to_number(http_get(response, FIELD_SPIRULA_LEASE), &number))
        return false;
    *left_ms = (int64_t)MIN(number, (uint64_t)INT32_MAX * 1000);
    return true;
}

static const char *const credential_names[] = {
    [CREDENTIALS_UNKNOWN] = "unknown",
    [CREDENTIALS_NONE] = "anonymous",
    [CREDENTIALS_COOKIE] = "cookie",
    [CREDENTIALS_AUTHORIZATION] = "authorization",
};

void fetched_field_add(struct text *out, enum credentials fetched_with)
{
    http_add_field(out, SPAN("Spirula-Fetched"), span_of(credential_names[fetched_with]));
    text_add(out, SPAN("Connection: Spirula-Fetched\r\n"));
}

bool fetched_field_of(const struct http_head *response, enum credentials *fetched_with)
{
    if (!http_has_token(response, FIELD_CONNECTION, SPAN("Spirula-Fetched")))
        return false;
    *fetched_with = CREDENTIALS_UNKNOWN;
    for (size_t i = 0; i < COUNT_OF(credential_names); i++)
        if (span_equal(http_get(response, FIELD_SPIRULA_FETCHED), span_of(credential_names[i])))
            *fetched_with = (enum credentials)i;
    return true;
}

void rate_field_add(struct text *out, uint64_t bytes_per_s)
{
    if (!bytes_per_s)
        return;
    /* Connection keeps a parent that does not know the field from passing it on. */
    text_add(out, SPAN("Connection: spirula-rate\r\nSpirula-Rate: "));
    text_add_number(out, bytes_per_s);
    text_add(out, SPAN("\r\n"));
}

uint64_t rate_field_of(const struct http_head *request)
{
    uint64_t number;
    return span_to_number(http_get(request, FIELD_SPIRULA_RATE), &number) ? number : 0;
}

void resuming_mark_add(struct text *out)
{
    text_add(out, SPAN("Connection: spirula-resuming\r\n"));
}

bool is_marked_resuming(const struct http_head *request)
{
    return http_has_token(request, FIELD_CONNECTION, SPAN("spirula-resuming"));
}
