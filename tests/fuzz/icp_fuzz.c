/* The input is a datagram. It is tried as it is, and with its length field made true. */
#include "fuzz.h"
#include "icp/message.h"

static void check(struct span datagram)
{
    struct icp_message message, again;
    if (!icp_decode(datagram, &message))
        return;
    assert(lies_within(message.url, datagram) && icp_url_fits(message.url));
    assert(message.opcode != ICP_HIT_OBJ);
    char encoded[ICP_MAX_SIZE];
    size_t size = icp_encode(&message, encoded);
    assert(size <= datagram.len && icp_decode((struct span){encoded, size}, &again));
    assert(again.opcode == message.opcode && again.number == message.number &&
           span_equal(again.url, message.url));
    assert(!icp_decode((struct span){datagram.at, datagram.len - 1}, &again));
}

void fuzz(struct span input)
{
    check(input);
    if (input.len < ICP_HEADER_SIZE)
        return;
    struct span mended = exact_copy(input);
    char *length = (char *)mended.at + 2;
    length[0] = (char)(input.len >> 8);
    length[1] = (char)input.len;
    check(mended);
    exact_free(mended);
}
