#include "proxy/http/body.h"

#include "proxy/http/fields.h"
#include "proxy/http/syntax.h"

/* The most framing between two pieces of data, or after the last. */
#define MAX_OVERHEAD HTTP_MAX_HEAD

enum chunk_state {
    CHUNK_SIZE_START,
    CHUNK_SIZE,
    CHUNK_AFTER_SIZE,
    CHUNK_EXTENSION,
    CHUNK_SIZE_LF,
    CHUNK_DATA, /* and the CR after it */
    CHUNK_DATA_LF,
    CHUNK_TRAILER_START,
    CHUNK_TRAILER,
    CHUNK_TRAILER_LF,
    CHUNK_LAST_LF,
    CHUNK_FINISHED,
    CHUNK_MALFORMED,
};

struct framing_problems {
    struct http_problem both;
    struct http_problem old_version;
    struct http_problem coding;
    struct http_problem length;
};

static const struct framing_problems request_problems = {
    .both = {400, "the request has both Transfer-Encoding and Content-Length"},
    .old_version = {400, "an HTTP/1.0 request cannot have Transfer-Encoding"},
    .coding = {501, "the request's transfer coding is not plain chunked"},
    .length = {400, "the request's Content-Length is not one number"},
};

static const struct framing_problems response_problems = {
    .both = {502, "the response has both Transfer-Encoding and Content-Length"},
    .old_version = {502, "an HTTP/1.0 response cannot have Transfer-Encoding"},
    .coding = {502, "the response's transfer coding is not plain chunked"},
    .length = {502, "the response's Content-Length is not one number"},
};

/* Holds every member of one line, empty ones too, to the length seen so far. */
static bool agree_on_length(struct span line, uint64_t *length)
{
    do {
        uint64_t number;
        if (!span_to_number(take_member(&line), &number) ||
            (*length != LENGTH_UNKNOWN && number != *length))
            return false;
        *length = number;
    } while (take_char(&line, ','));
    return true;
}

uint64_t http_declared_length(const struct http_head *head)
{
    uint64_t length = LENGTH_UNKNOWN;
    for (size_t i = 0; i < head->field_count; i++)
        if (head->fields[i].id == FIELD_CONTENT_LENGTH &&
            !agree_on_length(head->fields[i].value, &length))
            return LENGTH_UNKNOWN;
    return length;
}

bool http_status_has_body(unsigned status)
{
    return status >= 200 && status != 204 && status != 304;
}

static struct body_decoder new_decoder(enum framing framing, uint64_t length)
{
    return (struct body_decoder){
        .framing = framing,
        .length = length,
        .remaining = framing == FRAMING_CHUNKED ? 0 : length,
        .finished = length == 0,
    };
}

/* Leaves the decoder as it is if the head declares no framing. */
static const struct http_problem *read_framing(const struct http_head *head,
                                               const struct framing_problems *problems,
                                               struct body_decoder *decoder)
{
    if (http_has(head, FIELD_TRANSFER_ENCODING)) {
        if (http_has(head, FIELD_CONTENT_LENGTH))
            return &problems->both;
        if (head->minor_version == 0)
            return &problems->old_version;
        if (http_count(head, FIELD_TRANSFER_ENCODING) > 1 ||
            !span_equal_nocase(http_get(head, FIELD_TRANSFER_ENCODING), SPAN("chunked")))
            return &problems->coding;
        *decoder = new_decoder(FRAMING_CHUNKED, LENGTH_UNKNOWN);
    } else if (http_has(head, FIELD_CONTENT_LENGTH)) {
        uint64_t length = http_declared_length(head);
        if (length == LENGTH_UNKNOWN)
            return &problems->length;
        *decoder = new_decoder(FRAMING_LENGTH, length);
    }
    return NULL;
}

const struct http_problem *body_of_request(const struct http_head *request,
                                           struct body_decoder *decoder)
{
    *decoder = new_decoder(FRAMING_NONE, 0);
    return read_framing(request, &request_problems, decoder);
}

const struct http_problem *body_of_response(const struct http_head *response,
                                            enum http_method method, struct body_decoder *decoder)
{
    bool opens_tunnel = method == METHOD_CONNECT && response->status / 100 == 2;
    if (method == METHOD_HEAD || opens_tunnel || !http_status_has_body(response->status)) {
        *decoder = new_decoder(FRAMING_NONE, 0);
        return NULL;
    }
    *decoder = new_decoder(FRAMING_CLOSE, LENGTH_UNKNOWN);
    return read_framing(response, &response_problems, decoder);
}

static enum chunk_state expect(bool holds, enum chunk_state next)
{
    return holds ? next : CHUNK_MALFORMED;
}

static enum chunk_state read_size_digit(struct body_decoder *decoder, char character)
{
    int digit = hex_value(character);
    if (digit < 0 || decoder->chunk_size > INT64_MAX / 16)
        return CHUNK_MALFORMED;
    decoder->chunk_size = decoder->chunk_size * 16 + (unsigned)digit;
    return CHUNK_SIZE;
}

static enum chunk_state read_after_size(char character)
{
    if (character == '\r')
        return CHUNK_SIZE_LF;
    if (character == ';')
        return CHUNK_EXTENSION;
    return expect(char_is(character, CHAR_BLANK), CHUNK_AFTER_SIZE);
}

static enum chunk_state read_text(char character, enum chunk_state same, enum chunk_state at_cr)
{
    return character == '\r' ? at_cr : expect(char_is(character, CHAR_TEXT), same);
}

static enum chunk_state begin_chunk(struct body_decoder *decoder)
{
    decoder->remaining = decoder->chunk_size;
    decoder->chunk_size = 0;
    decoder->overhead = 0;
    return decoder->remaining > 0 ? CHUNK_DATA : CHUNK_TRAILER_START;
}

static enum chunk_state next_state(struct body_decoder *decoder, char character)
{
    switch (decoder->chunk_state) {
    case CHUNK_SIZE_START:
        return read_size_digit(decoder, character);
    case CHUNK_SIZE:
        return hex_value(character) < 0 ? read_after_size(character)
                                        : read_size_digit(decoder, character);
    case CHUNK_AFTER_SIZE:
        return read_after_size(character);
    case CHUNK_EXTENSION:
        return read_text(character, CHUNK_EXTENSION, CHUNK_SIZE_LF);
    case CHUNK_SIZE_LF:
        return character == '\n' ? begin_chunk(decoder) : CHUNK_MALFORMED;
    case CHUNK_DATA:
        return expect(character == '\r', CHUNK_DATA_LF);
    case CHUNK_DATA_LF:
        return expect(character == '\n', CHUNK_SIZE_START);
    case CHUNK_TRAILER_START:
        return character == '\r' ? CHUNK_LAST_LF
                                 : expect(char_is(character, CHAR_TOKEN), CHUNK_TRAILER);
    case CHUNK_TRAILER:
        return read_text(character, CHUNK_TRAILER, CHUNK_TRAILER_LF);
    case CHUNK_TRAILER_LF:
        return expect(character == '\n', CHUNK_TRAILER_START);
    case CHUNK_LAST_LF:
        return expect(character == '\n', CHUNK_FINISHED);
    default:
        return CHUNK_MALFORMED;
    }
}

static void skip_chunk_framing(struct body_decoder *decoder, struct span *input)
{
    while (decoder->remaining == 0 && input->len > 0 && !decoder->finished && !decoder->malformed) {
        char character = take_count(input, 1).at[0];
        decoder->chunk_state =
            ++decoder->overhead > MAX_OVERHEAD ? CHUNK_MALFORMED : next_state(decoder, character);
        decoder->finished = decoder->chunk_state == CHUNK_FINISHED;
        decoder->malformed = decoder->chunk_state == CHUNK_MALFORMED;
    }
}

struct span body_decode(struct body_decoder *decoder, struct span *input, size_t limit)
{
    if (decoder->framing == FRAMING_CHUNKED)
        skip_chunk_framing(decoder, input);
    size_t count = MIN(input->len, limit);
    count = MIN(count, decoder->remaining);
    if (decoder->framing != FRAMING_CLOSE)
        decoder->remaining -= count;
    if (decoder->framing == FRAMING_LENGTH && decoder->remaining == 0)
        decoder->finished = true;
    return take_count(input, count);
}
