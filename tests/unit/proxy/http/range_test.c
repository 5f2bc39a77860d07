#include "messages.h"
#include "proxy/http/range.h"

#include <inttypes.h>

static struct range_spec specs[HTTP_MAX_RANGES];
static struct extent extents[HTTP_MAX_RANGES];

TEST(ranges_of_100_bytes_are_resolved)
{
    const struct {
        const char *fields, *extents;
    } rows[] = {
        {"Range: BYTES=0-0\n", "0-1 "},
        {"Range: bytes=90-\n", "90-100 "},
        {"Range: bytes=-5, ,0-4,5-9\n", "95-100 0-5 5-10 "},
        {"Range: bytes=-500\n", "0-100 "},
        {"Range: bytes=99-99999999999999999999999\n", "99-100 "},
        {"Range: bytes=50-60,0-9,5-20,100-\n", "0-21 50-61 "},
        {"Range: bytes=100-,-0\n", ""},
    };
    for (EACH(row, rows)) {
        size_t asked = http_parse_ranges(request_with(row->fields), specs);
        size_t count = http_resolve_ranges(specs, asked, 100, extents);
        CU_ASSERT(asked > 0);
        struct text out = {0};
        for (size_t i = 0; i < count; i++)
            text_format(&out, "%" PRIu64 "-%" PRIu64 " ", extents[i].start, extents[i].end);
        expect_text(row->fields, &out, row->extents);
    }
}

TEST(bad_ranges_are_ignored)
{
    const char *const rows[] = {"",
                                "Range: bytes=\n",
                                "Range: bytes=-\n",
                                "Range: bytes=5\n",
                                "Range: bytes=5-4\n",
                                "Range: bytes=0-1,x\n",
                                "Range: bytes=-1-2\n",
                                "Range: items=0-1\n",
                                "Range: bytes=0-1\nRange: bytes=2-3\n"};
    for (EACH(fields, rows))
        expect_number(*fields, http_parse_ranges(request_with(*fields), specs), 0);
}

TEST(the_number_of_ranges_is_bounded)
{
    struct text fields = {0};
    text_add(&fields, SPAN("Range: bytes="));
    for (int count = 1; count <= HTTP_MAX_RANGES + 1; count++) {
        text_add(&fields, SPAN("0-,\n\0"));
        expect_number("count", http_parse_ranges(request_with(fields.at), specs),
                      count <= HTTP_MAX_RANGES ? count : 0);
        fields.len -= 2;
    }
    text_free(&fields);
}

static bool asks_for(struct range_spec spec, uint64_t byte, uint64_t length)
{
    return byte < length &&
           (spec.suffix ? byte + spec.first >= length : spec.first <= byte && byte <= spec.last);
}

TEST(each_byte_asked_for_is_sent_once)
{
    uint64_t seed = 4;
    for (int round = 0; round < 5000; round++) {
        uint64_t length = draw_below(&seed, 50);
        size_t asked = 1 + draw_below(&seed, 5);
        for (size_t i = 0; i < asked; i++) {
            uint64_t first = draw_below(&seed, 60);
            uint64_t last = draw_below(&seed, 5) ? first + draw_below(&seed, 12) : RANGE_OPEN;
            specs[i] = (struct range_spec){draw_below(&seed, 5) == 0, first, last};
        }
        size_t count = http_resolve_ranges(specs, asked, length, extents);
        for (uint64_t byte = 0; byte < 80; byte++) {
            bool wanted = false;
            unsigned sent = 0;
            for (size_t i = 0; i < asked; i++)
                wanted |= asks_for(specs[i], byte, length);
            for (size_t i = 0; i < count; i++)
                sent += extents[i].start <= byte && byte < extents[i].end;
            expect_number("times sent", sent, wanted);
        }
    }
}

TEST(content_range_must_be_whole_and_consistent)
{
    struct extent extent;
    uint64_t length;
    CU_ASSERT_FATAL(http_parse_content_range(response_with(206, "Content-Range: bytes 4-9/10\n"),
                                             &extent, &length));
    CU_ASSERT(extent.start == 4 && extent.end == 10 && length == 10);
    const char *const rows[] = {"",
                                "Content-Range: bytes 4-10/10\n",
                                "Content-Range: bytes 5-4/10\n",
                                "Content-Range: bytes 0-1/*\n",
                                "Content-Range: bytes */10\n",
                                "Content-Range: bytes 0-1\n",
                                "Content-Range: bytes 0-1/9\nContent-Range: bytes 2-3/9\n"};
    for (EACH(fields, rows))
        expect_number(*fields,
                      http_parse_content_range(response_with(206, *fields), &extent, &length),
                      false);
}

TEST(range_fields_are_written)
{
    struct text out = {0};
    http_add_range(&out, (struct range_spec){false, 1, 2});
    http_add_range(&out, (struct range_spec){false, 1, RANGE_OPEN});
    http_add_range(&out, (struct range_spec){true, 3, 0});
    http_add_content_range(&out, (struct extent){4, 10}, 10);
    expect_text("fields", &out,
                "Range: bytes=1-2\r\nRange: bytes=1-\r\nRange: bytes=-3\r\n"
                "Content-Range: bytes 4-9/10\r\n");
}
