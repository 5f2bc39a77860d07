#include "icp/message.h"
#include "unit.h"

#include <stdlib.h>
#include <string.h>

#define ZEROS "\0\0\0\0"
static const char query[] = "\1\2\0\42\1\2\3\4" ZEROS ZEROS ZEROS ZEROS "http://a/";
static const char hit[] = "\2\2\0\36\1\2\3\4" ZEROS ZEROS ZEROS "http://a/";

static void check_layout(enum icp_opcode opcode, struct span wire)
{
    char datagram[ICP_MAX_SIZE];
    struct icp_message message = {opcode, 0x01020304, SPAN("http://a/")}, decoded;
    CU_ASSERT(span_equal((struct span){datagram, icp_encode(&message, datagram)}, wire));
    CU_ASSERT_FATAL(icp_decode(wire, &decoded));
    CU_ASSERT(decoded.opcode == opcode && decoded.number == message.number);
    CU_ASSERT(span_equal(decoded.url, message.url));
}

TEST(messages_have_the_layout_of_rfc_2186)
{
    check_layout(ICP_QUERY, (struct span){query, sizeof query});
    check_layout(ICP_HIT, (struct span){hit, sizeof hit});
}

TEST(a_wrong_opcode_version_length_or_terminator_is_refused)
{
    static const struct {
        size_t at;
        char value;
    } faults[] = {{0, 0}, {0, 23}, {1, 1}, {2, 1}, {3, 33}, {26, 0}, {sizeof query - 1, 'x'}};
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        char datagram[sizeof query];
        memcpy(datagram, query, sizeof query);
        datagram[faults[i].at] = faults[i].value;
        struct icp_message message;
        CU_ASSERT_FALSE(icp_decode((struct span){datagram, sizeof datagram}, &message));
    }
}

TEST(a_cut_message_is_refused_even_if_its_length_agrees)
{
    for (size_t size = 4; size < sizeof query; size++) {
        char *datagram = memcpy(must_alloc(size), query, size);
        datagram[3] = (char)size;
        struct icp_message message;
        CU_ASSERT_FALSE(icp_decode((struct span){datagram, size}, &message));
        free(datagram);
    }
}

TEST(the_longest_url_fills_a_datagram)
{
    static char url[ICP_MAX_URL + 1], datagram[ICP_MAX_SIZE];
    memset(url, 'a', sizeof url);
    CU_ASSERT_FALSE(icp_url_fits((struct span){url, sizeof url}));
    struct icp_message message = {ICP_QUERY, 1, {url, ICP_MAX_URL}};
    CU_ASSERT_EQUAL(icp_encode(&message, datagram), ICP_MAX_SIZE);
    CU_ASSERT(icp_decode((struct span){datagram, ICP_MAX_SIZE}, &message));
}

TEST(a_hit_with_an_object_is_a_plain_hit)
{
    static const char wire[] = "\27\2\0\42\1\2\3\4" ZEROS ZEROS ZEROS "http://a/\0\0\2hi";
    struct icp_message message;
    CU_ASSERT_FATAL(icp_decode((struct span){wire, sizeof wire - 1}, &message));
    CU_ASSERT(message.opcode == ICP_HIT && span_equal(message.url, SPAN("http://a/")));
}
