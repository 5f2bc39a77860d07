/* Reading and copying the fields of a parsed head. */
#pragma once

#include "proxy/http/head.h"

/* Without these a message would be misrouted, misread or cached against the origin's will, so no
 * other field can have them removed. */
#define FIELDS_ESSENTIAL                                                                           \
    (FIELD_BIT(FIELD_HOST) | FIELD_BIT(FIELD_CACHE_CONTROL) | FIELD_BIT(FIELD_CDN_CACHE_CONTROL) | \
     FIELD_BIT(FIELD_CONTENT_ENCODING) | FIELD_BIT(FIELD_CONTENT_RANGE) | FIELD_BIT(FIELD_DATE) |  \
     FIELD_BIT(FIELD_EXPIRES) | FIELD_BIT(FIELD_VARY))

/* These describe the bytes of one message, and are wrong for any other part of the object. */
#define FIELDS_OF_PART (FIELD_BIT(FIELD_CONTENT_RANGE) | FIELD_BIT(FIELD_CONTENT_DIGEST))

/* With these a request asks for 304 if its own copy is current. */
#define FIELDS_OF_VALIDATION (FIELD_BIT(FIELD_IF_NONE_MATCH) | FIELD_BIT(FIELD_IF_MODIFIED_SINCE))

/* The first value, or an empty span. */
struct span http_get(const struct http_head *head, enum field_id id);
size_t http_count(const struct http_head *head, enum field_id id); /* of lines */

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

/* Some of a head's lines, by index. */
struct field_set {
    bool has[HTTP_MAX_STORED_FIELDS];
};
/* Adds the lines called `name`, unless they are essential. */
void http_mark_named(const struct http_head *head, struct span name, struct field_set *set);
/* The lines that http_copy_fields never passes. */
struct field_set http_hop_fields(const struct http_head *head);

void http_add_field(struct text *out, struct span name, struct span value);
void http_add_status_line(struct text *out, unsigned status, struct span reason); /* as HTTP/1.1 */
/* Copies the end-to-end fields, but for the FIELD_BITs in `omit`. Hop-by-hop fields, those that
 * Connection names, proxy credentials and challenges, Trailer and Content-Length never pass. */
void http_copy_fields(struct text *out, const struct http_head *head, uint64_t omit);
/* The same, for a caller that has added to the set from http_hop_fields. */
void http_copy_fields_but(struct text *out, const struct http_head *head, uint64_t omit,
                          const struct field_set *left_out);
