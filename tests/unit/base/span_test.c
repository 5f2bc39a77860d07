#include "base/span.h"
#include "unit.h"

#include <stdlib.h>

TEST(a_null_span_is_an_empty_one)
{
    struct span none = span_of(NULL);
    CU_ASSERT(span_equal(none, SPAN("")));
    CU_ASSERT(span_ends_with(none, none) && span_contains(none, none));
    CU_ASSERT_FALSE(span_contains(none, SPAN("a")));
    CU_ASSERT_EQUAL(span_trim(span_cut(&none, ',')).len, 0);
    char *copy = span_dup(none);
    CU_ASSERT_STRING_EQUAL(copy, "");
    free(copy);
}

TEST(only_letters_have_a_case)
{
    CU_ASSERT(span_equal_nocase(SPAN("Content-TYPE"), SPAN("content-type")));
    CU_ASSERT_FALSE(span_equal_nocase(SPAN("["), SPAN("{")));
    CU_ASSERT_FALSE(span_equal_nocase(SPAN("-"), SPAN("\r")));
    CU_ASSERT_FALSE(span_equal_nocase(SPAN("a\0b"), SPAN("a\0c")));
}

TEST(parts_are_found_only_where_they_fit)
{
    CU_ASSERT(span_starts_with(SPAN("abc"), SPAN("ab")));
    CU_ASSERT(span_ends_with(SPAN("abc"), SPAN("bc")));
    CU_ASSERT(span_contains(SPAN("a\0bc"), SPAN("b")));
    CU_ASSERT_FALSE(span_starts_with((struct span){"abc", 2}, SPAN("abc")));
    CU_ASSERT_FALSE(span_ends_with(SPAN("bc"), SPAN("abc")));
    CU_ASSERT_EQUAL(span_skip(SPAN("ab"), 3).len, 0);
}

TEST(cutting_walks_a_list)
{
    struct span rest = SPAN(" a\t,,b");
    CU_ASSERT(span_equal(span_trim(span_cut(&rest, ',')), SPAN("a")));
    CU_ASSERT_EQUAL(span_cut(&rest, ',').len, 0);
    CU_ASSERT(span_equal(span_cut(&rest, ','), SPAN("b")));
    CU_ASSERT_EQUAL(rest.len, 0);
}

TEST(numbers_are_digits_within_63_bits)
{
    static const char *const bad[] = {
        "", "-1", "+1", " 1", "1a", "9223372036854775808", "18446744073709551617"};
    uint64_t number;
    CU_ASSERT(span_to_number(SPAN("009223372036854775807"), &number) && number == INT64_MAX);
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        CU_ASSERT_FALSE(span_to_number(span_of(bad[i]), &number));
}

TEST(the_hash_is_xxh3_for_good)
{
    CU_ASSERT_EQUAL(span_hash(span_of(NULL)), 0x2d06800538d394c2);
    CU_ASSERT_EQUAL(span_hash(SPAN("abc")), 0x78af5f94892f3950);
}
