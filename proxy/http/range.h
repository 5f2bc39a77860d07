/* Byte ranges (RFC 9110, 14). */
#pragma once

#include "proxy/http/head.h"

#define HTTP_MAX_RANGES 64
#define RANGE_OPEN UINT64_MAX

/* From `start` up to, and not including, `end`. */
struct extent {
    uint64_t start;
    uint64_t end;
};

/* One range as asked, before the length is known. */
struct range_spec {
    bool suffix; /* the last `first` bytes */
    uint64_t first;
    uint64_t last; /* inclusive, or RANGE_OPEN */
};

/* The number of ranges. 0 means that Range is to be ignored: absent, malformed, in another unit,
 * or with more than HTTP_MAX_RANGES. */
size_t http_parse_ranges(const struct http_head *request, struct range_spec specs[HTTP_MAX_RANGES]);
/* The satisfiable ones, in the order asked; if any overlap, sorted and joined. 0 calls for 416. */
size_t http_resolve_ranges(const struct range_spec *specs, size_t spec_count, uint64_t length,
                           struct extent extents[HTTP_MAX_RANGES]);
/* False unless it is one valid "bytes FIRST-LAST/LENGTH" with a known length. */
bool http_parse_content_range(const struct http_head *response, struct extent *extent,
                              uint64_t *length);
/* For a Content-Range that has an asterisk in place of the length. */
bool http_parse_range_without_total(const struct http_head *response, struct extent *extent);
/* The same for the field's value, whatever it says of the length. */
bool http_parse_part_extent(struct span content_range, struct extent *extent);
void http_add_range(struct text *out, struct range_spec spec); /* each a whole field line */
void http_add_content_range(struct text *out, struct extent extent, uint64_t length);
void http_add_unsatisfied_range(struct text *out, uint64_t length);
