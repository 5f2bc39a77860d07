#include "proxy/http/range.h"

#include "proxy/http/fields.h"
#include "proxy/http/syntax.h"

#include <inttypes.h>
#include <stdlib.h>

/* Positions saturate, since no object is that long. */
static bool parse_spec(struct span text, struct range_spec *spec)
{
    *spec = (struct range_spec){.suffix = take_char(&text, '-'), .last = RANGE_OPEN};
    if (!take_number(&text, INT64_MAX, &spec->first))
        return false;
    if (!spec->suffix) {
        if (!take_char(&text, '-'))
            return false;
        take_number(&text, INT64_MAX, &spec->last);
    }
    return text.len == 0 && spec->first <= spec->last;
}

size_t http_parse_ranges(const struct http_head *request, struct range_spec specs[HTTP_MAX_RANGES])
{
    struct span rest = http_get(request, FIELD_RANGE);
    if (!take_nocase(&rest, SPAN("bytes=")) || http_count(request, FIELD_RANGE) > 1)
        return 0;
    size_t count = 0;
    do {
        struct span member = take_member(&rest);
        if (member.len > 0 && (count == HTTP_MAX_RANGES || !parse_spec(member, &specs[count++])))
            return 0;
    } while (take_char(&rest, ','));
    return count;
}

static struct extent extent_of(struct range_spec spec, uint64_t length)
{
    if (spec.suffix)
        return (struct extent){length - MIN(spec.first, length), length};
    return (struct extent){spec.first, spec.last < length ? spec.last + 1 : length};
}

static bool any_overlap(const struct extent *extents, size_t count)
{
    for (size_t i = 1; i < count; i++)
        for (size_t j = 0; j < i; j++)
            if (extents[i].start < extents[j].end && extents[j].start < extents[i].end)
                return true;
    return false;
}

static int compare_starts(const void *left, const void *right)
{
    const struct extent *a = left;
    const struct extent *b = right;
    return (a->start > b->start) - (a->start < b->start);
}

static size_t join(struct extent *extents, size_t count)
{
    qsort(extents, count, sizeof *extents, compare_starts);
    size_t last = 0;
    for (size_t i = 1; i < count; i++) {
        if (extents[i].start <= extents[last].end)
            extents[last].end = MAX(extents[last].end, extents[i].end);
        else
            extents[++last] = extents[i];
    }
    return last + 1;
}

size_t http_resolve_ranges(const struct range_spec *specs, size_t spec_count, uint64_t length,
                           struct extent extents[HTTP_MAX_RANGES])
{
    size_t count = 0;
    for (size_t i = 0; i < spec_count; i++) {
        struct extent extent = extent_of(specs[i], length);
        if (extent.start < extent.end)
            extents[count++] = extent;
    }
    return any_overlap(extents, count) ? join(extents, count) : count;
}

/* Leaves the length, or what stands in its place. */
static bool take_extent(struct span *rest, struct extent *extent)
{
    uint64_t first;
    uint64_t last;
    if (!take_nocase(rest, SPAN("bytes ")) || !span_to_number(span_cut(rest, '-'), &first) ||
        !span_to_number(span_cut(rest, '/'), &last) || first > last || last > INT64_MAX)
        return false;
    *extent = (struct extent){first, last + 1};
    return true;
}

bool http_parse_part_extent(struct span content_range, struct extent *extent)
{
    return take_extent(&content_range, extent);
}

static bool parse_part(const struct http_head *response, struct extent *extent, struct span *total)
{
    *total = http_get(response, FIELD_CONTENT_RANGE);
    return http_count(response, FIELD_CONTENT_RANGE) == 1 && take_extent(total, extent);
}

bool http_parse_content_range(const struct http_head *response, struct extent *extent,
                              uint64_t *length)
{
    struct extent part;
    struct span stated;
    uint64_t total;
    if (!parse_part(response, &part, &stated) || !span_to_number(stated, &total) ||
        part.end > total)
        return false;
    *extent = part;
    *length = total;
    return true;
}

bool http_parse_range_without_total(const struct http_head *response, struct extent *extent)
{
    struct span total;
    return parse_part(response, extent, &total) && span_equal(total, SPAN("*"));
}

void http_add_range(struct text *out, struct range_spec spec)
{
    text_format(out, spec.suffix ? "Range: bytes=-%" PRIu64 : "Range: bytes=%" PRIu64 "-",
                spec.first);
    if (!spec.suffix && spec.last != RANGE_OPEN)
        text_add_number(out, spec.last);
    text_add(out, SPAN("\r\n"));
}

void http_add_content_range(struct text *out, struct extent extent, uint64_t length)
{
    text_format(out, "Content-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64 "\r\n", extent.start,
                extent.end - 1, length);
}

void http_add_unsatisfied_range(struct text *out, uint64_t length)
{
    text_format(out, "Content-Range: bytes */%" PRIu64 "\r\n", length);
}
