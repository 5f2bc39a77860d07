/* Sends a request: its head, then its upload as that arrives. */
#pragma once

#include "proxy/upstream/exchange.h"

enum writing {
    WRITING_BLOCKED, /* there are bytes for the socket */
    WRITING_STARVED, /* waiting for the client's upload */
    WRITING_DONE,
    WRITING_STOPPED, /* the rest will never be sent */
};

struct request_writer {
    enum writing state;
    struct text output;
    size_t output_sent;
    struct upload *upload; /* held, or NULL */
    bool all_queued;       /* `output` ends the request */
    bool has_sent;
};

/* `on_upload` is a timer, fired when the upload has news. */
void request_writer_init(struct request_writer *writer, const struct exchange_request *request,
                         struct event *on_upload);
void request_writer_free(struct request_writer *writer);
/* Writes what it can, and says whether any byte left. */
bool request_writer_send(struct request_writer *writer, struct stream *stream);
/* Starts again, for a request with no body. */
void request_writer_rewind(struct request_writer *writer);
