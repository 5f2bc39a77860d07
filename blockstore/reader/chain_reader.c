#include "blockstore/reader/chain_reader.h"

#include <errno.h>
#include <stdlib.h>

#define PIECE_SIZE (128 * KIB)

static void on_piece(struct task *task);

static bool request_piece(struct chain_reader *reader)
{
    uint64_t within = reader->requested % reader->area.size;
    size_t length =
        MIN(MIN(reader->limit - reader->requested, reader->area.size - within), PIECE_SIZE);
    struct chain_piece *piece =
        &reader->pieces[(reader->first_piece + reader->piece_count) % CHAIN_READS_IN_FLIGHT];
    *piece = (struct chain_piece){
        .op = {.device = reader->device,
               .kind = IO_READ,
               .class = length <= BATCH_MAX_SIZE ? IO_DEMAND : IO_BULK,
               .offset = reader->area.offset + within,
               .length = length,
               .buffer = must_alloc(length),
               .loop = reader->loop,
               .done.run = on_piece},
        .reader = reader,
    };
    if (!arbiter_submit(&piece->op)) {
        free(piece->op.buffer);
        return false;
    }
    reader->requested += length;
    reader->piece_count++;
    return true;
}

static void request_or_end(struct chain_reader *reader)
{
    bool refused = false;
    while (!reader->stopped && !refused && reader->requested < reader->limit &&
           reader->piece_count < CHAIN_READS_IN_FLIGHT)
        refused = !request_piece(reader);
    if (reader->piece_count > 0)
        return;
    if (refused)
        reader->error = EAGAIN;
    text_free(&reader->arrived);
    reader->on_end(reader);
}

static void use_whole_batches(struct chain_reader *reader)
{
    size_t used;
    while ((used = reader->cursor.position - reader->arrived_position) < reader->arrived.len) {
        char *frame = reader->arrived.at + used;
        size_t available = reader->arrived.len - used;
        if (available < MIN(frame_claimed_size(frame), BATCH_MAX_SIZE))
            break;
        struct span entries;
        if (!chain_open(reader->seal, reader->area, &reader->cursor, frame, available, &entries)) {
            reader->stopped = true;
            return;
        }
        reader->on_batch(reader, entries);
    }
    used = MIN(used, reader->arrived.len);
    text_drop_front(&reader->arrived, used);
    reader->arrived_position += used;
}

static void use_piece(struct chain_reader *reader, const struct block_op *op)
{
    if (op->error) {
        reader->error = op->error;
        reader->stopped = true;
        return;
    }
    text_add(&reader->arrived, (struct span){op->buffer, op->length});
    use_whole_batches(reader);
}

static void on_piece(struct task *task)
{
    struct chain_piece *piece = CONTAINER_OF(task, struct chain_piece, op.done);
    struct chain_reader *reader = piece->reader;
    piece->finished = true;
    while (reader->piece_count > 0 && (piece = &reader->pieces[reader->first_piece])->finished) {
        if (!reader->stopped)
            use_piece(reader, &piece->op);
        free(piece->op.buffer);
        reader->first_piece = (reader->first_piece + 1) % CHAIN_READS_IN_FLIGHT;
        reader->piece_count--;
    }
    request_or_end(reader);
}

static void start(struct chain_reader *reader, struct area area, struct cursor from, uint64_t limit)
{
    reader->area = area;
    reader->cursor = from;
    reader->limit = limit;
    reader->requested = reader->arrived_position = from.position;
    reader->error = 0;
    reader->stopped = false;
    request_or_end(reader);
}

void chain_read_checkpoint(struct chain_reader *reader, const struct geometry *geometry,
                           const struct checkpoint_mark *checkpoint)
{
    start(reader, checkpoint_area(geometry, checkpoint->number),
          (struct cursor){.link = checkpoint->link}, checkpoint->length);
}

void chain_read_journal(struct chain_reader *reader, const struct geometry *geometry,
                        struct cursor from, uint64_t limit)
{
    start(reader, journal_area(geometry), from, limit);
}

void chain_read_whole_journal(struct chain_reader *reader, const struct geometry *geometry,
                              const struct checkpoint_mark *checkpoint)
{
    chain_read_journal(reader, geometry, checkpoint->journal,
                       checkpoint->journal.position + geometry->journal_size);
}
