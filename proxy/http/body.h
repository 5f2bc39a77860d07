/* How a message's body is delimited, and a decoder for each way. */
#pragma once

#include "proxy/http/head.h"

#define LENGTH_UNKNOWN UINT64_MAX

enum framing {
    FRAMING_NONE,
    FRAMING_LENGTH,
    FRAMING_CHUNKED,
    FRAMING_CLOSE,
};

struct body_decoder {
    enum framing framing;
    uint64_t length;    /* in all: 0 with FRAMING_NONE, LENGTH_UNKNOWN unless declared */
    uint64_t remaining; /* body bytes that follow with no framing between them */
    bool finished;
    bool malformed;
    unsigned chunk_state;
    uint64_t chunk_size; /* while its digits arrive */
    size_t overhead;     /* bounds chunk extensions and trailers */
};

/* These return NULL on success, and refuse ambiguous framing and unknown transfer codings. */
const struct http_problem *body_of_request(const struct http_head *request,
                                           struct body_decoder *decoder);
const struct http_problem *body_of_response(const struct http_head *response,
                                            enum http_method method, struct body_decoder *decoder);
/* Content-Length, also where no body follows. LENGTH_UNKNOWN if absent or invalid. */
uint64_t http_declared_length(const struct http_head *head);
bool http_status_has_body(unsigned status);

/* Consumes framing and at most `limit` body bytes from `input`, and returns those bytes. An empty
 * result means that input ran out, or that the body is finished or malformed. Trailers are
 * dropped. */
struct span body_decode(struct body_decoder *decoder, struct span *input, size_t limit);
