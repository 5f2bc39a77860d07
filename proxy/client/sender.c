#include "proxy/client/sender.h"

#include "base/random.h"
#include "proxy/http/fields.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* After this many writes, other clients get their turn. */
#define WRITES_PER_TURN 8

/* The delimiter and fields before part `index`, or after the last part the closing delimiter. */
static void add_part_head(struct text *out, const struct multipart *multipart, size_t index,
                          const struct object *object)
{
    bool closing = index == multipart->count;
    text_format(out, "\r\n--%s%s\r\n", multipart->boundary, closing ? "--" : "");
    if (closing)
        return;
    if (object->content_type.len)
        http_add_field(out, SPAN("Content-Type"), object->content_type);
    http_add_content_range(out, multipart->extents[index], object->parts.length);
    text_add(out, SPAN("\r\n"));
}

uint64_t sender_use_multipart(struct sender *sender, const struct object *object,
                              const struct extent *extents, size_t extent_count)
{
    struct multipart *multipart = sender->multipart = must_zalloc(sizeof *multipart);
    (void)snprintf(multipart->boundary, sizeof multipart->boundary, "%016" PRIx64 "%016" PRIx64,
                   random_number(), random_number());
    multipart->count = extent_count;
    memcpy(multipart->extents, extents, extent_count * sizeof *extents);
    struct text framing = {0};
    uint64_t length = 0;
    for (size_t i = 0; i <= extent_count; i++) {
        add_part_head(&framing, multipart, i, object);
        length += i < extent_count ? extents[i].end - extents[i].start : framing.len;
    }
    text_free(&framing);
    return length;
}

void sender_forget_parts(struct sender *sender)
{
    free(sender->multipart);
    sender->multipart = NULL;
}

static void start_next_part(struct sender *sender, struct body_reader *body)
{
    struct multipart *multipart = sender->multipart;
    add_part_head(&sender->text, multipart, multipart->next, body->object);
    if (multipart->next < multipart->count) {
        body->offset = multipart->extents[multipart->next].start;
        body->end = multipart->extents[multipart->next].end;
        body->next_ahead = 0;
    }
    multipart->next++;
}

static void add_literal(struct sender *sender, struct span literal)
{
    sender->pieces[sender->piece_count++] = (struct bytes){NULL, literal.at, literal.len};
}

static enum body_result next_piece(struct sender *sender, struct body_reader *body, size_t most,
                                   struct bytes *piece)
{
    if (!sender->rewriter)
        return body_next(body, most, piece);
    for (;;) {
        struct bytes original = {0};
        body_settle(body); /* what is rewritten is a copy */
        enum body_result result = body_next(body, most, &original);
        *piece = link_rewriter_feed(sender->rewriter, bytes_span(original), result == BODY_END);
        bytes_release(&original);
        if (piece->len || result != BODY_DATA)
            return piece->len ? BODY_DATA : result;
    }
}

static void frame_chunk(struct sender *sender, size_t size)
{
    if (sender->chunk_left)
        sender->chunk_left -= size;
    else if (size)
        text_format(&sender->text, "%zx\r\n", size);
    if (size && !sender->chunk_left)
        add_literal(sender, SPAN("\r\n"));
    if (sender->body_ended)
        add_literal(sender, SPAN("0\r\n\r\n"));
}

static void gather(struct sender *sender, struct body_reader *body)
{
    struct multipart *multipart = sender->multipart;
    if (multipart && body->offset == body->end)
        start_next_part(sender, body);
    body_settle(body);
    enum body_result result = BODY_DATA;
    size_t most = sender->chunk_left ? sender->chunk_left : SIZE_MAX;
    size_t size = 0;
    while (sender->piece_count < SENDER_MAX_PIECES && size < most &&
           (result = next_piece(sender, body, most - size, &sender->pieces[sender->piece_count])) ==
               BODY_DATA)
        size += sender->pieces[sender->piece_count++].len;
    sender->body_piece_count = sender->piece_count;
    sender->body_broken = result == BODY_BROKEN;
    sender->body_ended = result == BODY_END && (!multipart || multipart->next > multipart->count);
    if (sender->chunked)
        frame_chunk(sender, size);
}

static void consume(struct sender *sender, struct body_reader *body, size_t size)
{
    sender->bytes_sent += size;
    size_t from_text = MIN(size, sender->text.len - sender->text_sent);
    sender->text_sent += from_text;
    size -= from_text;
    while (size > 0) {
        struct bytes *piece = &sender->pieces[sender->pieces_sent];
        size_t from_piece = MIN(size, piece->len);
        if (sender->pieces_sent < sender->body_piece_count)
            body_note_sent(body, (struct span){piece->at, from_piece});
        piece->at += from_piece;
        piece->len -= from_piece;
        size -= from_piece;
        if (piece->len == 0)
            bytes_release(&sender->pieces[sender->pieces_sent++]);
    }
}

size_t sender_held_bytes(const struct sender *sender)
{
    size_t held = 0;
    for (size_t i = sender->pieces_sent; i < sender->body_piece_count; i++)
        held += sender->pieces[i].owner ? sender->pieces[i].owner->capacity : 0;
    return held;
}

/* Releases the body's pieces. Returns a copy of their first `most` bytes, and the size of the rest.
 */
static struct bytes take_pieces(struct sender *sender, size_t most, size_t *rest)
{
    struct text start = {0};
    *rest = 0;
    for (; sender->pieces_sent < sender->body_piece_count; sender->pieces_sent++) {
        struct bytes *piece = &sender->pieces[sender->pieces_sent];
        size_t copied = MIN(piece->len, most - start.len);
        text_add(&start, (struct span){piece->at, copied});
        *rest += piece->len - copied;
        bytes_release(piece);
    }
    struct bytes copy = start.len ? bytes_copy(text_span(&start)) : (struct bytes){0};
    text_free(&start);
    return copy;
}

void sender_unread(struct sender *sender, const struct stream *stream, struct body_reader *body)
{
    /* TLS has taken a record's worth already, and must be offered the same again. */
    size_t kept = stream_is_secure(stream) ? TLS_RECORD_SIZE : 0;
    if (sender->rewriter || body->whole.at || sender_held_bytes(sender) <= kept)
        return;
    size_t unread;
    struct bytes start = take_pieces(sender, kept, &unread);
    if (start.len)
        sender->pieces[--sender->pieces_sent] = start;
    if (!unread)
        return;
    body_unread(body, unread);
    sender->piece_count = sender->body_piece_count;
    sender->body_ended = sender->body_broken = false;
    sender->chunk_left += sender->chunked ? unread : 0;
    if (start.len)
        return;
    text_drop_front(&sender->text, sender->text_sent);
    sender->text_sent = sender->piece_count = sender->pieces_sent = sender->body_piece_count = 0;
}

static bool has_output(const struct sender *sender)
{
    return sender->text_sent < sender->text.len || sender->pieces_sent < sender->piece_count;
}

/* How many of the pieces to be sent next are worth lending. */
static size_t lendable_count(const struct sender *sender)
{
    size_t end = sender->pieces_sent, size = 0;
    while (sender->lender && end < sender->piece_count && blob_can_lend(sender->pieces[end].owner))
        size += sender->pieces[end++].len;
    return size >= BLOB_SMALLEST_LENT ? end - sender->pieces_sent : 0;
}

static ssize_t write_output(const struct sender *sender, struct stream *stream)
{
    struct span text = span_skip(text_span(&sender->text), sender->text_sent);
    const struct bytes *pieces = sender->pieces + sender->pieces_sent;
    size_t lendable = lendable_count(sender);
    if (lendable)
        return stream_lend(stream, sender->lender, text, pieces, lendable);
    struct iovec parts[COUNT_OF(sender->pieces) + 1];
    int part_count = 0;
    if (text.len)
        parts[part_count++] = (struct iovec){(char *)text.at, text.len};
    for (; pieces < sender->pieces + sender->piece_count; pieces++)
        parts[part_count++] = (struct iovec){(char *)pieces->at, pieces->len};
    return stream_write(stream, parts, part_count);
}

enum send_result sender_flush(struct sender *sender, struct stream *stream,
                              struct body_reader *body)
{
    while (has_output(sender)) {
        ssize_t written = write_output(sender, stream);
        if (written == STREAM_FAILED)
            return SEND_FAILED;
        if (written > 0)
            consume(sender, body, (size_t)written);
        /* Only a short copy to a plain socket shows that it is full. */
        sender->blocked =
            has_output(sender) && (written <= 0 || !(stream_is_secure(stream) || sender->lender));
        if (sender->blocked)
            return SEND_WAIT;
    }
    sender->text.len = sender->text_sent = sender->piece_count = sender->pieces_sent = 0;
    sender->body_piece_count = 0;
    sender->blocked = false;
    return SEND_DONE;
}

enum send_result sender_run(struct sender *sender, struct stream *stream, struct body_reader *body)
{
    for (int writes = 0; writes < WRITES_PER_TURN; writes++) {
        bool is_over = sender->body_ended || sender->body_broken;
        if (!is_over && sender->piece_count == 0 && sender->text_sent == 0)
            gather(sender, body);
        bool had_output = has_output(sender);
        enum send_result result = sender_flush(sender, stream, body);
        if (result != SEND_DONE || sender->body_ended)
            return result;
        if (sender->body_broken)
            return SEND_BROKEN;
        if (!had_output && !(sender->multipart && body->offset == body->end))
            return SEND_WAIT;
    }
    sender->blocked = true;
    return SEND_WAIT;
}

void sender_reset(struct sender *sender)
{
    while (sender->pieces_sent < sender->piece_count)
        bytes_release(&sender->pieces[sender->pieces_sent++]);
    free(sender->multipart);
    link_rewriter_free(sender->rewriter);
    *sender = (struct sender){.text = {sender->text.at, 0, sender->text.capacity}};
}
