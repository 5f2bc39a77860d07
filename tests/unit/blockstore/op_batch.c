#include "op_batch.h"

#include <assert.h>
#include <stdlib.h>

#define MAX_OPS 4096

void op_batch_open(struct op_batch *batch, struct device *device)
{
    *batch = (struct op_batch){.arbiter = arbiter_start(),
                               .device = device,
                               .loop = loop_new("submitter"),
                               .ops = must_zalloc(MAX_OPS * sizeof(struct batch_op))};
    sem_init(&batch->finished, 0, 0);
    arbiter_attach(batch->arbiter, device);
    loop_start(batch->loop);
}

static void finish(struct task *task)
{
    sem_post(CONTAINER_OF(task, struct batch_op, op.done)->finished);
}

struct block_op *op_batch_add(struct op_batch *batch, enum io_kind kind, enum io_class class,
                              uint64_t offset, size_t length)
{
    assert(batch->added < MAX_OPS);
    struct batch_op *added = &batch->ops[batch->added++];
    added->finished = &batch->finished;
    added->op = (struct block_op){.device = batch->device,
                                  .kind = kind,
                                  .class = class,
                                  .offset = offset,
                                  .length = length,
                                  .buffer = length ? must_zalloc(length) : NULL,
                                  .loop = batch->loop,
                                  .done.run = finish,
                                  .error = -1};
    return &added->op;
}

static void submit_all(void *argument)
{
    struct op_batch *batch = argument;
    while (batch->submitted < batch->added) {
        if (arbiter_submit(&batch->ops[batch->submitted++].op))
            batch->pending++;
        else
            batch->refused++;
    }
}

void op_batch_submit(struct op_batch *batch)
{
    loop_call(batch->loop, submit_all, batch);
}

void op_batch_wait(struct op_batch *batch)
{
    for (; batch->pending > 0; batch->pending--)
        sem_wait(&batch->finished);
}

void op_batch_close(struct op_batch *batch)
{
    if (batch->device)
        arbiter_close(batch->device);
    arbiter_stop(batch->arbiter);
    loop_stop(batch->loop);
    loop_free(batch->loop);
    for (size_t i = 0; i < batch->added; i++)
        free(batch->ops[i].op.buffer);
    free(batch->ops);
    sem_destroy(&batch->finished);
}
