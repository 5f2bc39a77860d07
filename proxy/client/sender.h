/* Frames a response and writes it to the client. Bodies go from their blobs to the socket. */
#pragma once

#include "proxy/client/body_reader.h"
#include "proxy/net/stream.h"
#include "proxy/policy/link_rewriter.h"

#define SENDER_MAX_PIECES 4

/* Several ranges in one response (RFC 9110, 14.6). */
struct multipart {
    char boundary[33];
    size_t next;
    size_t count;
    struct extent extents[HTTP_MAX_RANGES];
};

struct sender {
    struct text text; /* heads and framing, which go before the pieces */
    size_t text_sent;
    struct bytes pieces[SENDER_MAX_PIECES + 2];
    size_t piece_count;
    size_t pieces_sent;
    size_t body_piece_count;        /* the pieces after these are framing */
    size_t chunk_left;              /* of a chunk whose size has gone out, but has no pieces yet */
    struct multipart *multipart;    /* owned; or NULL */
    struct link_rewriter *rewriter; /* likewise */
    struct lender *lender;          /* the worker's, if the body may be lent; or NULL */
    bool chunked;
    bool body_ended;
    bool body_broken;
    bool blocked;
    uint64_t bytes_sent;
};

enum send_result {
    SEND_DONE,
    SEND_WAIT, /* for the socket if `blocked`, else for the body */
    SEND_BROKEN,
    SEND_FAILED, /* the client is gone */
};

/* Writes what is queued, and no body. */
enum send_result sender_flush(struct sender *sender, struct stream *stream,
                              struct body_reader *body);
enum send_result sender_run(struct sender *sender, struct stream *stream, struct body_reader *body);
/* The memory that its queued pieces keep from being freed. */
size_t sender_held_bytes(const struct sender *sender);
/* Gives the queued pieces back to the body, which finds them again in its fill or the cache. */
void sender_unread(struct sender *sender, const struct stream *stream, struct body_reader *body);
/* Leaves the text's buffer for the next response. */
void sender_reset(struct sender *sender);

/* The extents that the response carries. `only` is room for them if there is just one. */
static inline const struct extent *sender_parts(const struct sender *sender,
                                                const struct body_reader *body, struct extent *only,
                                                size_t *count)
{
    *only = (struct extent){body->offset, body->end};
    *count = sender->multipart ? sender->multipart->count : 1;
    return sender->multipart ? sender->multipart->extents : only;
}

void sender_forget_parts(struct sender *sender);
/* Makes the body multipart, and returns its length. */
uint64_t sender_use_multipart(struct sender *sender, const struct object *object,
                              const struct extent *extents, size_t extent_count);
