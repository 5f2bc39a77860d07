#include "proxy/http/byteranges.h"

#include "proxy/http/syntax.h"

#include <assert.h>
#include <stdlib.h>

#define MAX_BOUNDARY 70 /* RFC 2046, 5.1.1 */
#define DASHES SPAN("--")

enum place {
    BEFORE_DELIMITER,
    IN_FIELDS,
    IN_EPILOGUE,
};

struct boundary_swap {
    char from[MAX_BOUNDARY];
    char to[MAX_BOUNDARY];
    size_t boundary_size;
    enum place place;
    uint64_t part_size; /* by the fields so far */
    uint64_t data_left;
    char line[128]; /* the start of the line so far, which is all that matters of it */
    size_t line_size;
};

struct span byteranges_boundary(struct span content_type)
{
    if (!span_equal_nocase(span_trim(span_cut(&content_type, ';')), SPAN("multipart/byteranges")))
        return (struct span){0};
    while (content_type.len) {
        struct span value = span_trim(span_cut(&content_type, ';'));
        if (!take_nocase(&value, SPAN("boundary=")))
            continue;
        if (take_char(&value, '"'))
            value = span_cut(&value, '"');
        return value.len <= MAX_BOUNDARY ? value : (struct span){0};
    }
    return (struct span){0};
}

struct boundary_swap *boundary_swap_new(struct span from, struct span to)
{
    assert(from.len == to.len && from.len > 0 && from.len <= MAX_BOUNDARY);
    struct boundary_swap *swap = must_zalloc(sizeof *swap);
    memcpy(swap->from, from.at, from.len);
    memcpy(swap->to, to.at, to.len);
    swap->boundary_size = from.len;
    return swap;
}

void boundary_swap_free(struct boundary_swap *swap)
{
    free(swap);
}

static bool is_in_delimiter(const struct boundary_swap *swap)
{
    return swap->place == BEFORE_DELIMITER &&
           span_starts_with((struct span){swap->line, swap->line_size}, DASHES);
}

static bool end_line(struct boundary_swap *swap)
{
    struct span line = {swap->line, swap->line_size};
    line.len -= span_ends_with(line, SPAN("\r"));
    struct extent extent;
    if (is_in_delimiter(swap)) {
        bool closes = span_starts_with(span_skip(line, DASHES.len + swap->boundary_size), DASHES);
        swap->place = closes ? IN_EPILOGUE : IN_FIELDS;
        swap->part_size = 0;
    } else if (swap->place == IN_FIELDS && !line.len) {
        swap->place = BEFORE_DELIMITER;
        swap->data_left = swap->part_size;
        if (!swap->part_size)
            return false;
    } else if (swap->place == IN_FIELDS && take_nocase(&line, SPAN("Content-Range:")) &&
               http_parse_part_extent(span_trim(line), &extent)) {
        swap->part_size = extent.end - extent.start;
    }
    swap->line_size = 0;
    return true;
}

static bool take_framing(struct boundary_swap *swap, char *character)
{
    if (is_in_delimiter(swap) && swap->line_size - DASHES.len < swap->boundary_size) {
        size_t index = swap->line_size - DASHES.len;
        if (*character != swap->from[index])
            return false;
        *character = swap->to[index];
    } else if (*character == '\n') {
        return end_line(swap);
    }
    if (swap->line_size < sizeof swap->line)
        swap->line[swap->line_size++] = *character;
    return true;
}

bool boundary_swap_apply(struct boundary_swap *swap, char *data, size_t size)
{
    for (size_t at = 0; at < size;) {
        size_t skipped = MIN(swap->data_left, size - at);
        swap->data_left -= skipped;
        at += skipped;
        if (at < size && !take_framing(swap, &data[at++]))
            return false;
    }
    return true;
}
