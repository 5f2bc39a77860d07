#include "proxy/storage/file_type.h"

#include "unit.h"

TEST(the_content_type_decides_and_failing_that_the_extension)
{
    const struct {
        const char *content_type, *url;
        enum file_type expected;
    } cases[] = {
        {"Text/HTML; charset=utf-8", "/a.gif", FILE_TEXT},
        {"video/mp4", "/a.html", FILE_OTHER},
        {"-", "/a.tar.GZ?b=c.gif", FILE_APPLICATION},
        {NULL, "http://example.org/a.png", FILE_IMAGE},
        {NULL, "http://example.zip/", FILE_OTHER},
        {NULL, "/a.png/b", FILE_OTHER},
        {NULL, NULL, FILE_OTHER},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        CU_ASSERT_EQUAL(file_type_of(span_of(cases[i].content_type), span_of(cases[i].url)),
                        cases[i].expected);
}
