#include "proxy/cache/prefix_digest.h"
#include "unit.h"

static const struct extent parts[] = {{1, 3}, {5, 7}, {7, 8}, {10, 12}};

/* As a client's reply sees them, with nothing between the parts. */
static struct prefix_digest *digest_of_sent_parts(struct span body)
{
    struct prefix_digest *digest = prefix_digest_of_parts(parts, COUNT_OF(parts));
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        prefix_digest_add(digest,
                          (struct span){body.at + parts[i].start, parts[i].end - parts[i].start});
        prefix_digest_skip_hole(digest);
    }
    return digest;
}

static bool repeats(const struct prefix_digest *sent, struct span body, size_t piece_size)
{
    struct prefix_digest *repeated = prefix_digest_new_like(sent);
    for (size_t at = parts->start; at < body.len; at += piece_size)
        prefix_digest_add(repeated, (struct span){body.at + at, MIN(piece_size, body.len - at)});
    bool same = prefix_digests_equal(sent, repeated);
    prefix_digest_free(repeated);
    return same;
}

TEST(only_the_parts_of_a_repeated_body_are_compared)
{
    struct prefix_digest *sent = digest_of_sent_parts(SPAN("abcdefghijkl"));
    CU_ASSERT_EQUAL(prefix_digest_extent(sent).end, 12);
    for (size_t piece_size = 1; piece_size < 12; piece_size++) {
        CU_ASSERT_TRUE(repeats(sent, SPAN("-bc--fgh--kl"), piece_size));
        CU_ASSERT_FALSE(repeats(sent, SPAN("abcde-ghijkl"), piece_size));
        CU_ASSERT_FALSE(repeats(sent, SPAN("abcdefghijk-"), piece_size));
    }
    prefix_digest_free(sent);
}

TEST(parts_out_of_order_have_no_digest)
{
    const struct extent overlapping[] = {{0, 5}, {4, 9}};
    CU_ASSERT_PTR_NULL(prefix_digest_of_parts(overlapping, COUNT_OF(overlapping)));
}
