#include "base/blob.h"
#include "unit.h"

TEST(a_second_holder_keeps_a_blob_alive)
{
    struct bytes whole = bytes_copy(SPAN("abcdef"));
    struct bytes held = bytes_hold(whole);
    CU_ASSERT_EQUAL(whole.owner->references, 2);
    bytes_release(&whole);
    CU_ASSERT(!whole.owner && !whole.len);
    CU_ASSERT(span_equal(bytes_span(held), SPAN("abcdef")));
    bytes_release(&held);
}

TEST(borrowed_bytes_have_no_owner)
{
    struct bytes held = bytes_hold((struct bytes){NULL, "abc", 3});
    CU_ASSERT(!held.owner && span_equal(bytes_span(held), SPAN("abc")));
    bytes_release(&held);
}

TEST(a_blob_has_exactly_the_capacity_asked_for)
{
    const size_t sizes[] = {0, 1, 128 * KIB - 1, 128 * KIB, 256 * KIB + 1, 9 * MIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct blob *blob = blob_new(sizes[i]);
        memset(blob->data, 1, sizes[i]);
        CU_ASSERT_EQUAL(blob->capacity, sizes[i]);
        CU_ASSERT(blob_footprint(blob) > sizes[i] && blob_footprint(blob) < sizes[i] + 65 * KIB);
        blob_release(blob);
    }
}
