#include "proxy/control/message.h"
#include "unit.h"

#include <stdlib.h>

static enum control_decoding decode(struct span input, size_t limit)
{
    struct control_message message;
    return control_decode(&input, limit, &message);
}

TEST(a_pong_has_the_documented_bytes_and_is_incomplete_until_the_last)
{
    struct text wire = {0};
    control_encode(&wire, &(struct control_message){
                              .type = CONTROL_PONG, .ping_ms = 1, .clock_ms = 258, .sequence = 3});
    CU_ASSERT(span_equal(text_span(&wire), SPAN("\0\0\0\x19\5"
                                                "\0\0\0\0\0\0\0\1"
                                                "\0\0\0\0\0\0\1\2"
                                                "\0\0\0\0\0\0\0\3")));
    for (size_t size = 0; size < wire.len; size++)
        CU_ASSERT_EQUAL(decode((struct span){wire.at, size}, KIB), CONTROL_INCOMPLETE);

    struct span input = text_span(&wire);
    struct control_message pong;
    CU_ASSERT_EQUAL_FATAL(control_decode(&input, KIB, &pong), CONTROL_DECODED);
    CU_ASSERT(pong.ping_ms == 1 && pong.clock_ms == 258 && pong.sequence == 3 && input.len == 0);
    text_free(&wire);
}

TEST(an_unknown_type_does_not_hide_the_next_frame)
{
    struct span input = SPAN("\0\0\0\3\xf0xy"
                             "\0\0\0\3\6hi");
    struct control_message message;
    CU_ASSERT_EQUAL(control_decode(&input, KIB, &message), CONTROL_DECODED);
    CU_ASSERT_EQUAL(message.type, CONTROL_UNKNOWN);
    CU_ASSERT_EQUAL(control_decode(&input, KIB, &message), CONTROL_DECODED);
    CU_ASSERT(message.type == CONTROL_BATCH && span_equal(message.data, SPAN("hi")));
}

TEST(impossible_lengths_are_malformed)
{
    CU_ASSERT_EQUAL(decode(SPAN("\0\0\0\0"), KIB), CONTROL_MALFORMED);
    CU_ASSERT_EQUAL(decode(SPAN("\0\0\4\1"), KIB), CONTROL_MALFORMED);
    CU_ASSERT_EQUAL(decode(SPAN("HTTP/1.1 400"), CONTROL_MAX_FRAME), CONTROL_MALFORMED);
    CU_ASSERT_EQUAL(decode(SPAN("\0\0\0\3\4ab"), KIB), CONTROL_MALFORMED); /* a short ping */
}

TEST(whatever_decodes_encodes_to_the_same_bytes)
{
    unsigned seed = 1;
    unsigned decoded = 0;
    for (int round = 0; round < 20000; round++) {
        size_t size = 5 + (size_t)rand_r(&seed) % 40;
        char *bytes = must_zalloc(size);
        bytes[3] = (char)(rand_r(&seed) % 48);
        for (size_t i = 4; i < size; i++)
            bytes[i] = (char)(rand_r(&seed) % 12);
        struct span input = {bytes, size};
        struct control_message message;
        if (control_decode(&input, KIB, &message) == CONTROL_DECODED &&
            message.type != CONTROL_UNKNOWN) {
            struct text again = {0};
            control_encode(&again, &message);
            CU_ASSERT(span_equal(text_span(&again), (struct span){bytes, size - input.len}));
            text_free(&again);
            decoded++;
        }
        free(bytes);
    }
    CU_ASSERT(decoded > 1000);
}
