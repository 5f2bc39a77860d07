#include "../http/messages.h"
#include "proxy/fetch/widening.h"

TEST(ranges_widen_to_one_of_whole_slices)
{
    const struct {
        const char *asked, *sent;
    } rows[] = {
        {"Range: bytes=1000-1999\n", "Range: bytes=0-262143\r\n"},
        {"Range: bytes=262145-\n", "Range: bytes=262144-\r\n"},
        {"Range: bytes=-10\n", "Range: bytes=-262153\r\n"},
        {"Range: bytes=600000-600001,5-9\n", "Range: bytes=0-786431\r\n"},
        {"Range: bytes=5-9,-10\n", "Range: bytes=0-262143\r\n"},
        {"Range: bytes=5-9,99000000-\n", "Range: bytes=0-262143\r\n"},
        {"Range: bytes=5-9,50000000-50000001,99000000-\n", ""},
        {"Range: lines=1-2\n", ""},
    };
    for (EACH(row, rows)) {
        struct range_spec specs[HTTP_MAX_RANGES];
        struct range_spec wide;
        struct text sent = {0};
        if (widen_ranges(specs, http_parse_ranges(request_with(row->asked), specs), &wide))
            http_add_range(&sent, wide);
        expect_text(row->asked, &sent, row->sent);
    }
}
