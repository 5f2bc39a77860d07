#include "base/printable.h"
#include "unit.h"

static bool shows_as(struct span foreign, const char *expected)
{
    json_t *string = json_printable(foreign);
    bool same = string && strcmp(json_string_value(string), expected) == 0;
    json_decref(string);
    return same;
}

TEST(readable_text_is_kept)
{
    CU_ASSERT(shows_as(SPAN(""), ""));
    CU_ASSERT(shows_as(SPAN("<a> \"é\" 語 🐚"), "<a> \"é\" 語 🐚"));
}

TEST(controls_and_what_is_not_utf8_are_escaped)
{
    CU_ASSERT(shows_as(SPAN("\0\n\x7f\xc2\x9b"), "\\x00\\x0a\\x7f\\xc2\\x9b"));
    CU_ASSERT(shows_as(SPAN("\xe2\x80\xa8"), "\\xe2\\x80\\xa8"));
    CU_ASSERT(shows_as(SPAN("\xc0\xaf"), "\\xc0\\xaf"));          /* overlong */
    CU_ASSERT(shows_as(SPAN("\xed\xa0\x80"), "\\xed\\xa0\\x80")); /* a surrogate */
    CU_ASSERT(shows_as(SPAN("\xf4\x90\x80\x80"), "\\xf4\\x90\\x80\\x80"));
    CU_ASSERT(shows_as(SPAN("\xe8z\xe8\xaa"), "\\xe8z\\xe8\\xaa")); /* cut short */
}
