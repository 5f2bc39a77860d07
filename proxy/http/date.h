#pragma once

#include "proxy/http/head.h"

#define DATE_NONE INT64_MIN

/* Seconds since 1970 from any of RFC 9110's three forms, or DATE_NONE. `now_s` settles the century
 * of a two-digit year. */
int64_t http_parse_date(struct span text, int64_t now_s);
/* The date in the first line of a field, or DATE_NONE. */
int64_t http_get_date(const struct http_head *head, enum field_id id, int64_t now_s);
/* The value alone, with no field name. */
void http_add_date(struct text *out, int64_t time_s);
void http_add_date_field(struct text *out, int64_t time_s);
