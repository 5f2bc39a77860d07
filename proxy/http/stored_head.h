/* The head that a cache keeps and shares: a status line and field lines, with no blank line. */
#pragma once

#include "proxy/http/head.h"

/* Sorts a response's end-to-end fields. `personal` gets those for the requester alone: Set-Cookie,
 * and fields named by a qualified no-cache. `shared` gets the status line and the rest, less Age
 * and Cache-Status, and a Date if it had no valid one. A 206 becomes a 200 without the fields of
 * its part. A coded response varies on Accept-Encoding, whether or not it says so. */
void stored_head_build(const struct http_head *response, int64_t now_s, struct text *shared,
                       struct text *personal);
/* The same for a stored head updated by a 304 or a HEAD response (RFC 9111, 3.2). The fields that
 * describe the stored bytes stay: Content-Encoding, Content-Range, Content-MD5, digests, ETag. */
void stored_head_merge(const struct http_head *stored, const struct http_head *update,
                       int64_t now_s, struct text *shared, struct text *personal);
/* Whether the fields that are tied to a body's bytes would be true of this later response's too. */
bool stored_head_describes(const struct http_head *stored, const struct http_head *response);
/* Parses a head that has no closing blank line. A merge may leave too many fields for it. */
bool stored_head_parse(struct span text, struct http_head *head);
/* The status line and fields of the 304 that stands for it. */
void stored_head_not_modified(const struct http_head *stored, struct text *out);
