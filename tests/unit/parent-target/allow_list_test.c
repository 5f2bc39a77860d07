#include "parent-target/allow_list.h"
#include "unit.h"

TEST(networks_take_the_forms_that_tgtd_matches)
{
    const char *written[] = {"10.1.2.3/9", "10.0.0.0/9",     "192.0.2.7", "::1",
                             "0.0.0.0/0",  "2001:db8::5/32", "::/0"};
    struct network networks[COUNT_OF(written)];
    for (size_t i = 0; i < COUNT_OF(written); i++)
        CU_ASSERT_FATAL(network_parse(span_of(written[i]), &networks[i]));
    struct text lines = {0};
    allow_list_format(&lines, &(struct network_list){networks, COUNT_OF(networks)});
    CU_ASSERT(span_equal(text_span(&lines), SPAN("10.0.0.0/9\n192.0.2.7\n::1\n0.0.0.0/1\n"
                                                 "128.0.0.0/1\n2001:db8::/32\n::/1\n8000::/1\n")));
    text_free(&lines);
}
