/* Block operations that a test submits in one burst, and waits for. */
#pragma once

#include "blockstore/io/arbiter.h"

#include <semaphore.h>

struct batch_op {
    struct block_op op;
    sem_t *finished;
};

struct op_batch {
    struct arbiter *arbiter;
    struct device *device;
    struct loop *loop;
    sem_t finished;
    struct batch_op *ops;
    size_t added, submitted, refused, pending;
};

/* Starts an arbiter and attaches the device. */
void op_batch_open(struct op_batch *batch, struct device *device);
/* The operation has a zeroed buffer, and lives until op_batch_close. */
struct block_op *op_batch_add(struct op_batch *batch, enum io_kind kind, enum io_class class,
                              uint64_t offset, size_t length);
void op_batch_submit(struct op_batch *batch); /* what was added since the last call */
void op_batch_wait(struct op_batch *batch);
/* Closes the device too, unless `device` has been set to NULL. */
void op_batch_close(struct op_batch *batch);
