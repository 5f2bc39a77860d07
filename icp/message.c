#include "icp/message.h"

#include <arpa/inet.h>
#include <assert.h>
#include <string.h>

#define ICP_VERSION 2

/* In network byte order. We ask for no option and grant none, so the last three stay zero. */
struct header {
    uint8_t opcode;
    uint8_t version;
    uint16_t length;
    uint32_t number;
    uint32_t options;
    uint32_t option_data;
    uint32_t sender;
};
static_assert(sizeof(struct header) == ICP_HEADER_SIZE, "the header has no padding");

/* 0 for an opcode that we do not speak. */
static size_t url_offset(unsigned opcode)
{
    switch (opcode) {
    case ICP_QUERY:
        return ICP_HEADER_SIZE + ICP_REQUESTER_SIZE;
    case ICP_HIT:
    case ICP_MISS:
    case ICP_ERR:
    case ICP_MISS_NOFETCH:
    case ICP_DENIED:
    case ICP_SECHO:
    case ICP_DECHO:
    case ICP_HIT_OBJ:
        return ICP_HEADER_SIZE;
    default:
        return 0;
    }
}

bool icp_url_fits(struct span url)
{
    return url.len > 0 && url.len <= ICP_MAX_URL && !memchr(url.at, '\0', url.len);
}

size_t icp_encode(const struct icp_message *message, char datagram[ICP_MAX_SIZE])
{
    size_t offset = url_offset(message->opcode);
    assert(offset && icp_url_fits(message->url));
    size_t size = offset + message->url.len + 1;
    struct header header = {.opcode = (uint8_t)message->opcode,
                            .version = ICP_VERSION,
                            .length = htons((uint16_t)size),
                            .number = htonl(message->number)};
    memset(datagram, 0, offset);
    memcpy(datagram, &header, sizeof header);
    memcpy(datagram + offset, message->url.at, message->url.len);
    datagram[size - 1] = '\0';
    return size;
}

bool icp_decode(struct span datagram, struct icp_message *message)
{
    struct header header;
    if (datagram.len < sizeof header)
        return false;
    memcpy(&header, datagram.at, sizeof header);
    size_t offset = url_offset(header.opcode);
    if (!offset || header.version != ICP_VERSION || ntohs(header.length) != datagram.len ||
        datagram.len <= offset || datagram.len > ICP_MAX_SIZE)
        return false;
    struct span url = {datagram.at + offset, strnlen(datagram.at + offset, datagram.len - offset)};
    size_t end = offset + url.len + 1;
    bool has_object = header.opcode == ICP_HIT_OBJ;
    if (has_object ? end > datagram.len : end != datagram.len)
        return false;
    *message = (struct icp_message){
        .opcode = has_object ? ICP_HIT : header.opcode, .number = ntohl(header.number), .url = url};
    return icp_url_fits(message->url);
}
