#include "base/units.h"
#include "unit.h"

TEST(sizes_are_binary_however_they_are_spelt)
{
    static const char *const same[] = {"10G", "10 GB", "10GiB", "10g", "10240M", "10737418240"};
    static const char *const bad[] = {"", "G", "-1G", "1.G", "1.2.3", "10 GX", "1e3", "8388608T"};
    uint64_t bytes;
    for (size_t i = 0; i < COUNT_OF(same); i++)
        CU_ASSERT(size_parse(span_of(same[i]), &bytes) && bytes == 10240 * MIB);
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        CU_ASSERT_FALSE(size_parse(span_of(bad[i]), &bytes));
    CU_ASSERT(size_parse(SPAN("1.5K"), &bytes) && bytes == 1536);
}

TEST(sizes_are_written_as_they_are_read)
{
    char text[SIZE_TEXT_SIZE];
    CU_ASSERT_STRING_EQUAL(size_format(1023, text), "1023 B");
    CU_ASSERT_STRING_EQUAL(size_format(1536 * MIB, text), "1.5 GB");
    CU_ASSERT_STRING_EQUAL(size_format(UINT64_MAX, text), "16.0 EB");
}

TEST(durations_need_a_unit_unless_zero)
{
    static const char *const same[] = {"43200000ms", "43200 s", "720m", "12 Hours", "0.5d"};
    int64_t ms;
    for (size_t i = 0; i < COUNT_OF(same); i++)
        CU_ASSERT(duration_parse(span_of(same[i]), &ms) && ms == 43200000);
    CU_ASSERT(duration_parse(SPAN("0"), &ms) && ms == 0);
    CU_ASSERT(duration_parse(SPAN("0.29s"), &ms) && ms == 290);
    CU_ASSERT_FALSE(duration_parse(SPAN("5"), &ms));
    CU_ASSERT_FALSE(duration_parse(SPAN("99999999999d"), &ms));
}

TEST(flags_and_reals)
{
    bool flag;
    CU_ASSERT(flag_parse(SPAN("On"), &flag) && flag);
    CU_ASSERT(flag_parse(SPAN("FALSE"), &flag) && !flag);
    CU_ASSERT_FALSE(flag_parse(SPAN(""), &flag) || flag_parse(SPAN("maybe"), &flag));
    double real;
    CU_ASSERT(real_parse(SPAN("2.0625"), &real) && real == 2.0625);
    CU_ASSERT_FALSE(real_parse(SPAN("nan"), &real) || real_parse(SPAN("-1"), &real));
}
