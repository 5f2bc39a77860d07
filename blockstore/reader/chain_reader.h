/* Follows a chain of batches on a device, with many reads in flight. It belongs to one loop. */
#pragma once

#include "base/text.h"
#include "blockstore/format/anchor.h"
#include "blockstore/io/arbiter.h"

#define CHAIN_READS_IN_FLIGHT 32

/* The owner fills the first five fields, and zeroes the rest. */
struct chain_reader {
    struct device *device;
    struct loop *loop;
    const struct seal *seal;
    void (*on_batch)(struct chain_reader *reader, struct span entries);
    /* Runs when nothing is in flight: at the limit, a batch that does not open, or an error. */
    void (*on_end)(struct chain_reader *reader);

    struct cursor cursor; /* the owner may move it on along the same chain at any time */
    uint64_t limit;
    int error;
    bool stopped; /* the owner may set it: no further read starts */

    struct area area;
    uint64_t requested;  /* the position up to which reads have been started */
    struct text arrived; /* in order, and not yet used */
    uint64_t arrived_position;
    size_t first_piece, piece_count;
    struct chain_piece {
        struct block_op op;
        struct chain_reader *reader;
        bool finished;
    } pieces[CHAIN_READS_IN_FLIGHT];
};

/* With nothing to read, `on_end` runs inside these calls. */
void chain_read_checkpoint(struct chain_reader *reader, const struct geometry *geometry,
                           const struct checkpoint_mark *checkpoint);
void chain_read_journal(struct chain_reader *reader, const struct geometry *geometry,
                        struct cursor from, uint64_t limit);
/* From the checkpoint's mark to the first batch that does not open, whatever the beacon says. */
void chain_read_whole_journal(struct chain_reader *reader, const struct geometry *geometry,
                              const struct checkpoint_mark *checkpoint);

static inline bool chain_reached_limit(const struct chain_reader *reader)
{
    return reader->cursor.position >= reader->limit;
}
