/* Reading and copying the fields of a parsed head. */
#pragma once

#include "proxy/http/head.h"

/* The first value, or an empty span. */
struct span http_get(const struct http_head *head, enum field_id id);

/* Walks the comma-separated members of all lines of one field, minding quoted strings and skipping
 * empty members. Set `head` and `id`, and zero the rest. */
struct member_walk {
    const struct http_head *head;
    enum field_id id;
    size_t next_field;
    struct span rest;
};
bool http_next_member(struct member_walk *walk, struct span *member);
bool http_has_token(const struct http_head *head, enum field_id id, struct span token);

bool http_keeps_alive(const struct http_head *head);
bool http_wants_upgrade(const struct http_head *request);
/* Whether a Via member was received by `name`. */
bool http_via_names(const struct http_head *head, struct span name);

void http_add_field(struct text *out, struct span name, struct span value);
void http_add_status_line(struct text *out, unsigned status, struct span reason); /* as HTTP/1.1 */
/* Copies the end-to-end fields, but for the FIELD_BITs in `omit`. Hop-by-hop fields, those that
 * Connection names, Proxy-* fields and Content-Length never pass. */
void http_copy_fields(struct text *out, const struct http_head *head, uint64_t omit);
