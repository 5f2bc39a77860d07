#include "proxy/control/message.h"

#include <assert.h>
#include <endian.h>
#include <string.h>

#define MAX_NUMBERS 3

/* Lists the numbers that the message's type carries, in their order on the wire. */
static size_t list_numbers(struct control_message *message, uint64_t *numbers[MAX_NUMBERS])
{
    switch (message->type) {
    case CONTROL_HELLO:
        numbers[0] = &message->version;
        return 1;
    case CONTROL_PING:
        numbers[0] = &message->ping_ms;
        return 1;
    case CONTROL_PONG:
        numbers[0] = &message->ping_ms;
        numbers[1] = &message->clock_ms;
        numbers[2] = &message->sequence;
        return 3;
    case CONTROL_REPORT:
        numbers[0] = &message->sequence;
        return 1;
    case CONTROL_APPLIED:
    case CONTROL_PURGE:
    case CONTROL_PURGED:
        numbers[0] = &message->sequence;
        numbers[1] = &message->code;
        return 2;
    default:
        return 0;
    }
}

void control_add_number(struct text *output, uint64_t number)
{
    uint64_t wire = htobe64(number);
    text_add(output, (struct span){(const char *)&wire, sizeof wire});
}

bool control_take_number(struct span *input, uint64_t *number)
{
    uint64_t wire;
    if (input->len < sizeof wire)
        return false;
    memcpy(&wire, input->at, sizeof wire);
    *number = be64toh(wire);
    *input = span_skip(*input, sizeof wire);
    return true;
}

void control_encode(struct text *output, const struct control_message *message)
{
    struct control_message copy = *message;
    uint64_t *numbers[MAX_NUMBERS];
    size_t number_count = list_numbers(&copy, numbers);
    size_t length = 1 + number_count * sizeof(uint64_t) + message->data.len;
    assert(length <= CONTROL_MAX_FRAME);

    uint32_t wire_length = htobe32((uint32_t)length);
    text_add(output, (struct span){(const char *)&wire_length, sizeof wire_length});
    text_add_char(output, (char)message->type);
    for (size_t i = 0; i < number_count; i++)
        control_add_number(output, *numbers[i]);
    text_add(output, message->data);
}

enum control_decoding control_decode(struct span *input, size_t limit,
                                     struct control_message *message)
{
    uint32_t length;
    if (input->len < sizeof length)
        return CONTROL_INCOMPLETE;
    memcpy(&length, input->at, sizeof length);
    length = be32toh(length);
    if (length == 0 || length > limit)
        return CONTROL_MALFORMED;
    struct span rest = span_skip(*input, sizeof length);
    if (rest.len < length)
        return CONTROL_INCOMPLETE;

    uint8_t type = (uint8_t)rest.at[0];
    *message = (struct control_message){
        .type = type < CONTROL_TYPE_COUNT ? type : CONTROL_UNKNOWN,
        .data = {rest.at + 1, length - 1},
    };
    uint64_t *numbers[MAX_NUMBERS];
    size_t number_count = list_numbers(message, numbers);
    for (size_t i = 0; i < number_count; i++)
        if (!control_take_number(&message->data, numbers[i]))
            return CONTROL_MALFORMED;
    *input = span_skip(rest, length);
    return CONTROL_DECODED;
}
