#include "messages.h"
#include "proxy/http/date.h"

TEST(the_three_forms_and_no_others_are_dates)
{
    const struct {
        const char *text;
        int64_t time_s;
    } rows[] = {
        {NOW, NOW_S},
        {"Sunday, 06-Nov-94 08:49:37 GMT", NOW_S},
        {"Sun Nov  6 08:49:37 1994", NOW_S},
        {"sUN, 06 NOV 1994 08:49:37 gmt", NOW_S},
        {"Friday, 01-Jan-44 00:00:00 GMT", 2335219200},
        {"Monday, 01-Jan-45 00:00:00 GMT", -788918400},
        {"Tue, 29 Feb 2000 00:00:00 GMT", 951782400},
        {"Mon, 29 Feb 2100 00:00:00 GMT", DATE_NONE},
        {"Sun, 31 Nov 1994 08:49:37 GMT", DATE_NONE},
        {"Sun, 00 Nov 1994 08:49:37 GMT", DATE_NONE},
        {"Sun, 06 Nov 1994 24:00:00 GMT", DATE_NONE},
        {"Sun, 06 Nov 1994 08:49:37 UTC", DATE_NONE},
        {"Sun, 06 Nov 94 08:49:37 GMT", DATE_NONE},
        {"Sun 06 Nov 1994 08:49:37 GMT", DATE_NONE},
        {"Sun, 06  Nov 1994 08:49:37 GMT", DATE_NONE},
        {"Sun, 06-Nov-1994 08:49:37 GMT", DATE_NONE},
        {"Sun, 06 Nov 1994 8:49:37 GMT", DATE_NONE},
        {NOW "; length=5", DATE_NONE},
        {"0", DATE_NONE},
        {"", DATE_NONE},
    };
    for (EACH(row, rows))
        expect_number(row->text, http_parse_date(span_of(row->text), NOW_S), row->time_s);
}

TEST(what_is_written_is_read_back)
{
    struct text out = {0};
    uint64_t seed = 3;
    for (int round = 0; round < 20000; round++) {
        int64_t time_s = (int64_t)draw_below(&seed, 2000000000) * 97;
        http_add_date(&out, time_s);
        expect_number("round trip", http_parse_date(text_span(&out), NOW_S), time_s);
        out.len = 0;
    }
    http_add_date(&out, NOW_S);
    expect_text("now", &out, NOW);
}
