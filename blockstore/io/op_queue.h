/* The order in which one device's operations start, and which of them share a transfer. It does no
 * I/O and takes no lock, and each call takes constant time for each operation that it moves. */
#pragma once

#include "blockstore/io/arbiter.h"

#define OP_QUEUE_PATIENCE 8 /* turns that a class lets pass before it takes one */
#define OP_QUEUE_MAX_GAP (16 * KIB)
#define OP_QUEUE_MAX_RUN 128
#define OP_QUEUE_BUCKETS 1024

TAILQ_HEAD(op_list, block_op);
LIST_HEAD(op_bucket, block_op);

struct op_queue {
    struct op_list waiting[IO_CLASS_COUNT];
    unsigned passed_over[IO_CLASS_COUNT];
    /* Reads, hashed by the stretch of the device in which they start, and in which they end. */
    struct op_bucket by_start[OP_QUEUE_BUCKETS], by_end[OP_QUEUE_BUCKETS];
};

/* Operations of one kind and class, by rising offset, with no overlap. */
struct op_run {
    struct op_list ops;
    unsigned count;
    uint64_t start, end;
};

void op_queue_init(struct op_queue *queue);
void op_queue_add(struct op_queue *queue, struct block_op *op);
bool op_queue_holds(const struct op_queue *queue, enum io_class class);
/* Whose turn it is among the classes marked `ready`. False if none is. */
bool op_queue_choose(struct op_queue *queue, const bool ready[IO_CLASS_COUNT],
                     enum io_class *class);
/* Takes the oldest operation of a class that has one and, if it is a read, its neighbours. */
void op_queue_take(struct op_queue *queue, enum io_class class, size_t max_length, size_t max_gap,
                   struct op_run *run);
