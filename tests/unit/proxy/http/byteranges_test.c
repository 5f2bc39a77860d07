#include "proxy/http/byteranges.h"

#include "messages.h"

#define PART(boundary)                                                                             \
    "\r\n--" boundary "\r\ncontent-range: bytes 4-12/*\r\nX: 1\r\n\r\n\r\n--new\r\n"
#define BODY(boundary) "preamble" PART(boundary) PART(boundary) "\r\n--" boundary "--\r\n--x\r\n"

static bool swap(char *body, size_t step)
{
    struct boundary_swap *swap = boundary_swap_new(SPAN("new"), SPAN("old"));
    bool is_valid = true;
    for (size_t at = 0, size = strlen(body); is_valid && at < size; at += step)
        is_valid = boundary_swap_apply(swap, body + at, MIN(step, size - at));
    boundary_swap_free(swap);
    return is_valid;
}

TEST(the_boundary_is_found)
{
    const struct {
        const char *type, *boundary;
    } rows[] = {
        {"multipart/byteranges; boundary=ab", "ab"},
        {"Multipart/ByteRanges;charset=x ; BOUNDARY=\"a b\"", "a b"},
        {"multipart/byteranges", ""},
        {"multipart/mixed; boundary=ab", ""},
    };
    for (EACH(row, rows))
        CU_ASSERT(span_equal(byteranges_boundary(span_of(row->type)), span_of(row->boundary)));
}

TEST(only_delimiters_change_however_the_bytes_arrive)
{
    for (size_t step = 1; step < sizeof BODY("new"); step++) {
        char body[] = BODY("new");
        CU_ASSERT(swap(body, step));
        CU_ASSERT_STRING_EQUAL(body, BODY("old"));
    }
}

TEST(another_delimiter_or_a_part_with_no_range_is_refused)
{
    CU_ASSERT_FALSE(swap((char[]){BODY("nex")}, 5));
    CU_ASSERT_FALSE(swap((char[]){"--new\r\nX: 1\r\n\r\ndata"}, 5));
}
