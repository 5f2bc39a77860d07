/* The fields of a request that can make its response one client's own. */
#pragma once

#include "proxy/http/fields.h"

/* What a response was fetched with. Stores and other nodes read these numbers. */
enum credentials {
    CREDENTIALS_UNKNOWN, /* it was stored by a cache that does not say */
    CREDENTIALS_NONE,
    CREDENTIALS_COOKIE, /* or a field with a token, such as X-Api-Key */
    CREDENTIALS_AUTHORIZATION,
};

enum credentials http_credentials(const struct http_head *request);
void http_mark_credentials(const struct http_head *request, struct field_set *set);

/* Marks the fields that an origin believes because only its own front proxy should send them, such
 * as X-Forwarded-For. */
void http_mark_forwarding(const struct http_head *request, struct field_set *set);
/* Whether one of those tells the origin of another host, path or method than the request's. */
bool http_overrides_target(const struct http_head *request);
