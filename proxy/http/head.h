/* The head of an HTTP/1 message (RFC 9112). Strict, and free of I/O and allocation. */
#pragma once

#include "base/text.h"

#define HTTP_MAX_HEAD (64 * KIB)
#define HTTP_MAX_TARGET (16 * KIB)
#define HTTP_MAX_FIELDS 256
/* Caches add fields, so what one of them has stored or sent may be larger than what it was given.
 */
#define HTTP_MAX_STORED_HEAD (HTTP_MAX_HEAD + 4 * KIB)
#define HTTP_MAX_STORED_FIELDS (HTTP_MAX_FIELDS + 24)

/* The fields that the cache acts on. At most 64. */
enum field_id {
    FIELD_OTHER,
    FIELD_ACCEPT_ENCODING,
    FIELD_AGE,
    FIELD_AUTHORIZATION,
    FIELD_CACHE_CONTROL,
    FIELD_CACHE_STATUS,
    FIELD_CDN_CACHE_CONTROL,
    FIELD_CONNECTION,
    FIELD_CONTENT_DIGEST, /* also Content-MD5: of one message's bytes, and not of the whole */
    FIELD_CONTENT_ENCODING,
    FIELD_CONTENT_LENGTH,
    FIELD_CONTENT_LOCATION,
    FIELD_CONTENT_RANGE,
    FIELD_CONTENT_TYPE,
    FIELD_COOKIE,
    FIELD_DATE,
    FIELD_ETAG,
    FIELD_EXPECT,
    FIELD_EXPIRES,
    FIELD_HOST,
    FIELD_IF_MATCH,
    FIELD_IF_MODIFIED_SINCE,
    FIELD_IF_NONE_MATCH,
    FIELD_IF_RANGE,
    FIELD_IF_UNMODIFIED_SINCE,
    FIELD_KEEP_ALIVE,
    FIELD_LAST_MODIFIED,
    FIELD_LOCATION,
    FIELD_MAX_FORWARDS,
    FIELD_PRAGMA,
    FIELD_PROXY_AUTHENTICATE,
    FIELD_PROXY_AUTHENTICATION_INFO,
    FIELD_PROXY_AUTHORIZATION,
    FIELD_PROXY_CONNECTION,
    FIELD_RANGE,
    FIELD_REFERER,
    FIELD_SET_COOKIE, /* also Set-Cookie2 */
    FIELD_SPIRULA_FETCHED,
    FIELD_SPIRULA_LEASE,
    FIELD_SPIRULA_RATE,
    FIELD_TE,
    FIELD_TRAILER,
    FIELD_TRANSFER_ENCODING,
    FIELD_UPGRADE,
    FIELD_VARY,
    FIELD_VIA,
};

#define FIELD_BIT(id) ((uint64_t)1 << (id))

enum http_method {
    METHOD_OTHER, /* taken to be unsafe */
    METHOD_GET,
    METHOD_HEAD,
    METHOD_OPTIONS,
    METHOD_TRACE,
    METHOD_CONNECT,
    METHOD_POST,
    METHOD_PUT,
    METHOD_DELETE,
};

struct http_field {
    struct span name;
    struct span value; /* trimmed */
    enum field_id id;
};

/* Every span points into the text that was parsed. */
struct http_head {
    enum http_method method;
    struct span method_name;
    struct span target;
    unsigned status;
    struct span reason;
    unsigned minor_version;
    uint64_t present; /* FIELD_BITs */
    size_t field_count;
    struct http_field fields[HTTP_MAX_STORED_FIELDS];
};

/* What is wrong with a message, and the status that a client is told. */
struct http_problem {
    unsigned status;
    const char *cause;
};

/* The size of the head that `input` starts with, blank line included, or 0 if it has not ended.
 * `*scanned` starts at 0 and keeps a head that trickles in from being searched again. A bare LF
 * ends a line here too, so that the parser gets to judge it. */
size_t http_head_size(struct span input, size_t *scanned);
/* These return NULL on success. They set every field, so `head` need not be zeroed. */
const struct http_problem *http_parse_request(struct span text, struct http_head *head);
const struct http_problem *http_parse_response(struct span text, struct http_head *head);
/* Like http_parse_response, but with room for what a cache adds, and no need of a blank line. */
const struct http_problem *http_parse_stored(struct span text, struct http_head *head);
/* A copy in `room` that takes only the space of the fields in use. It lasts until `room` changes.
 */
const struct http_head *http_head_compact(const struct http_head *head, struct text *room);
/* Why a request that has reached HTTP_MAX_HEAD without ending is refused: 414 or 431. */
const struct http_problem *http_oversized_request(struct span input);

/* Whether it may change what its URL names (RFC 9111, 4.4). */
bool http_method_invalidates(enum http_method method);
bool http_method_is_idempotent(enum http_method method);
/* Whether it is an error that may be about who asks, or how, and not about the resource. */
bool http_refuses_client(unsigned status);
const char *http_reason(unsigned status); /* empty for a status that we do not know */
enum field_id http_field_id(struct span name);

static inline bool http_has(const struct http_head *head, enum field_id id)
{
    return head->present & FIELD_BIT(id);
}
