#include "base/error.h"
#include "base/text.h"
#include "unit.h"

TEST(text_is_built_and_consumed)
{
    struct text text = {0};
    text_drop_front(&text, 0);
    text_add_number(&text, 0);
    text_add_char(&text, ' ');
    text_add_number(&text, UINT64_MAX);
    text_add(&text, SPAN("!"));
    CU_ASSERT(span_equal(text_span(&text), SPAN("0 18446744073709551615!")));
    text_drop_front(&text, 20);
    CU_ASSERT(span_equal(text_span(&text), SPAN("15!")));
    text_free(&text);
    CU_ASSERT(!text.at && !text.len);
}

TEST(formatting_is_whole_at_every_length)
{
    for (int width = 1; width < 600; width++) {
        struct text text = {0};
        text_add_char(&text, '<');
        text_format(&text, "%*s", width, ">");
        CU_ASSERT(text.len == (size_t)width + 1 && text.at[0] == '<' && text.at[width] == '>');
        text_free(&text);
    }
}

TEST(an_error_can_wrap_itself_and_is_cut_to_fit)
{
    struct error error;
    CU_ASSERT_FALSE(fail(&error, "cause"));
    fail(&error, "context: %s", error.text);
    CU_ASSERT_STRING_EQUAL(error.text, "context: cause");
    fail(&error, "%1000d", 1);
    CU_ASSERT_EQUAL(strlen(error.text), sizeof error.text - 1);
}
