/* What one Spirula node tells another over HTTP, beyond the RFCs. */
#pragma once

#include "proxy/http/credentials.h"

/* Starts the comment in a node's Via member. */
#define VIA_PRODUCT "(spirula "

/* An interim response to a child whose request has waited for another's fetch in vain. The requests
 * that wait behind it at the child can then go at once too. */
#define UNSHAREABLE_NOTICE "HTTP/1.1 102 Unshareable\r\n\r\n"

/* Whether the last hop was a Spirula node. Any client can claim so, so nothing may be granted on
 * it. */
bool comes_from_spirula(const struct http_head *request);
bool is_unshareable_notice(const struct http_head *response);

/* Spirula-Lease, which no node passes on, has the milliseconds that are left of a lease. */
void lease_field_add(struct text *out, int64_t left_ms);
bool lease_field_of(const struct http_head *response, int64_t *left_ms);

/* Spirula-Fetched says what the response was first fetched with. Connection names it, so that no
 * proxy passes it on, and no origin can set it through a proxy that does not know it. */
void fetched_field_add(struct text *out, enum credentials fetched_with);
bool fetched_field_of(const struct http_head *response, enum credentials *fetched_with);

/* Spirula-Rate has the bytes a second that a child's link is known to carry. 0 stands for none. */
void rate_field_add(struct text *out, uint64_t bytes_per_s);
uint64_t rate_field_of(const struct http_head *request);

/* Marks a request that is itself a further attempt, so that two tiers' attempts do not multiply. */
void resuming_mark_add(struct text *out);
bool is_marked_resuming(const struct http_head *request);
