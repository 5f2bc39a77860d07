#include "proxy/upstream/request_writer.h"

#include "proxy/upstream/upload_drain.h"

#include <assert.h>
#include <inttypes.h>

static void add_framing_field(struct text *out, uint64_t length)
{
    if (length == LENGTH_UNKNOWN)
        text_add(out, SPAN("Transfer-Encoding: chunked\r\n"));
    else
        text_format(out, "Content-Length: %" PRIu64 "\r\n", length);
}

void request_writer_init(struct request_writer *writer, const struct exchange_request *request,
                         struct event *on_upload)
{
    *writer = (struct request_writer){.state = WRITING_BLOCKED, .all_queued = true};
    if (request->head.len == 0)
        return;
    text_add(&writer->output, request->head);
    if (request->upload)
        add_framing_field(&writer->output, upload_length(request->upload));
    text_add(&writer->output, SPAN("\r\n"));
    if (request->upload && upload_length(request->upload) > 0) {
        writer->upload = upload_hold(request->upload);
        writer->all_queued = false;
        upload_set_drain(writer->upload, on_upload);
    }
}

void request_writer_free(struct request_writer *writer)
{
    text_free(&writer->output);
    if (writer->upload) {
        upload_set_drain(writer->upload, NULL);
        upload_release(writer->upload);
    }
}

/* Replaces the output, all sent, with what the upload has. False if it has nothing yet. */
static bool queue_upload(struct request_writer *writer)
{
    struct text *out = &writer->output;
    struct span data = upload_waiting(writer->upload);
    bool chunked = upload_length(writer->upload) == LENGTH_UNKNOWN;
    out->len = writer->output_sent = 0;
    if (data.len > 0) {
        if (chunked)
            text_format(out, "%zx\r\n", data.len);
        text_add(out, data);
        if (chunked)
            text_add(out, SPAN("\r\n"));
        upload_take_waiting(writer->upload);
    }
    writer->all_queued = upload_is_finished(writer->upload);
    if (writer->all_queued && chunked)
        text_add(out, SPAN("0\r\n\r\n"));
    return out->len > 0 || writer->all_queued;
}

bool request_writer_send(struct request_writer *writer, struct stream *stream)
{
    bool moved = false;
    while (writer->state == WRITING_BLOCKED || writer->state == WRITING_STARVED) {
        size_t left = writer->output.len - writer->output_sent;
        if (left == 0 && writer->all_queued) {
            writer->state = WRITING_DONE;
        } else if (left == 0) {
            writer->state = queue_upload(writer) ? WRITING_BLOCKED : WRITING_STARVED;
            if (writer->state == WRITING_STARVED)
                break;
        } else {
            struct iovec part = {writer->output.at + writer->output_sent, left};
            ssize_t written = stream_write(stream, &part, 1);
            /* TLS may have sent some of a record that it reports as unwritten. */
            writer->has_sent |= written != STREAM_FAILED;
            if (written == STREAM_FAILED)
                writer->state = WRITING_STOPPED;
            if (written < 0)
                break;
            writer->output_sent += (size_t)written;
            moved = true;
        }
    }
    return moved;
}

void request_writer_rewind(struct request_writer *writer)
{
    assert(!writer->upload);
    writer->output_sent = 0;
    writer->state = WRITING_BLOCKED;
}
