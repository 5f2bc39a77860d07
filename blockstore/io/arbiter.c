/* An operation goes: submitter -> inbox -> op_queue -> device -> the submitter's loop. */
#include "blockstore/io/arbiter.h"

#include "base/metrics/counters.h"
#include "blockstore/io/op_queue.h"

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

/* A device that finishes transfers at once must not keep the thread from the others. */
#define TRANSFERS_PER_TURN 64

static const unsigned queue_limits[IO_CLASS_COUNT] = {
    [IO_DEMAND] = 16384,
    [IO_BULK] = 16384,
    [IO_READ_AHEAD] = 1024,
    [IO_BACKGROUND] = 4096,
};

static const enum counter kind_counters[] = {
    [IO_READ] = COUNTER_ARBITER_READS,
    [IO_WRITE] = COUNTER_ARBITER_WRITES,
    [IO_SYNC] = COUNTER_ARBITER_SYNCS,
};

struct arbiter {
    struct loop *loop;
};

struct device_queue {
    struct device *device;
    struct loop *arbiter_loop;
    atomic_uint references;             /* the device's, and one for each posted task */
    atomic_uint queued[IO_CLASS_COUNT]; /* in the inbox or in `ordered` */
    struct op_queue ordered;            /* the arbitral thread's alone */
    atomic_uint failed_reads;
    atomic_int read_error;

    pthread_mutex_t lock; /* guards the rest */
    struct op_list inbox;
    bool closed;
    struct task dispatch; /* runs on the arbitral thread */
    bool dispatch_posted;
    struct task end_of_burst; /* runs on `burst_loop`, once the submitter's callback has returned */
    struct loop *burst_loop;
};

/* A transfer and the operations that it serves. Scratch space for the gaps follows `buffers`. */
struct flight {
    struct transfer transfer;
    struct device_queue *queue;
    struct op_list ops;
    struct iovec buffers[];
};

static void release(struct device_queue *queue)
{
    if (atomic_fetch_sub(&queue->references, 1) == 1) {
        pthread_mutex_destroy(&queue->lock);
        free(queue);
    }
}

static void post_dispatch_locked(struct device_queue *queue)
{
    if (queue->closed || queue->dispatch_posted)
        return;
    queue->dispatch_posted = true;
    queue->references++;
    loop_post(queue->arbiter_loop, &queue->dispatch);
}

static void wake_if_queued(struct device_queue *queue)
{
    unsigned queued = 0;
    for (int each = 0; each < IO_CLASS_COUNT; each++)
        queued += queue->queued[each];
    if (queued == 0)
        return;
    pthread_mutex_lock(&queue->lock);
    post_dispatch_locked(queue);
    pthread_mutex_unlock(&queue->lock);
}

static void end_burst(struct task *task)
{
    struct device_queue *queue = CONTAINER_OF(task, struct device_queue, end_of_burst);
    pthread_mutex_lock(&queue->lock);
    queue->burst_loop = NULL;
    if (!TAILQ_EMPTY(&queue->inbox))
        post_dispatch_locked(queue);
    pthread_mutex_unlock(&queue->lock);
    release(queue);
}

/* One loop at a time may put off the wake-up. Another never waits for it. */
static void announce_locked(struct device_queue *queue, struct loop *loop)
{
    if (!queue->burst_loop) {
        queue->burst_loop = loop;
        queue->references++;
        loop_post(loop, &queue->end_of_burst);
    } else if (queue->burst_loop != loop) {
        post_dispatch_locked(queue);
    }
}

bool arbiter_submit(struct block_op *op)
{
    assert(op->kind == IO_SYNC || (op->offset % SECTOR_SIZE == 0 && op->length % SECTOR_SIZE == 0));
    struct device_queue *queue = op->device->queue;
    pthread_mutex_lock(&queue->lock);
    bool accepted = !queue->closed && queue->queued[op->class] < queue_limits[op->class];
    count(accepted ? kind_counters[op->kind] : COUNTER_ARBITER_REFUSED);
    if (accepted) {
        count(COUNTER_ARBITER_QUEUED);
        queue->queued[op->class]++;
        TAILQ_INSERT_TAIL(&queue->inbox, op, in_order);
        announce_locked(queue, op->loop);
    }
    pthread_mutex_unlock(&queue->lock);
    return accepted;
}

static void complete(struct op_list *ops, int error)
{
    for (struct block_op *op = TAILQ_FIRST(ops), *next; op; op = next) {
        next = TAILQ_NEXT(op, in_order); /* once posted, the operation is no longer ours */
        if (error)
            count(COUNTER_ARBITER_FAILED);
        op->error = error;
        loop_post(op->loop, &op->done);
    }
}

void transfer_done(struct transfer *transfer, int error)
{
    struct flight *flight = CONTAINER_OF(transfer, struct flight, transfer);
    if (error && transfer->kind == IO_READ) {
        flight->queue->read_error = error;
        flight->queue->failed_reads++;
    }
    wake_if_queued(flight->queue);
    complete(&flight->ops, error);
    free(flight);
}

static struct transfer *transfer_for(struct device_queue *queue, struct op_run *run)
{
    size_t most_buffers = 2 * (size_t)run->count - 1;
    size_t scratch_size = run->count > 1 ? queue->device->max_merged_gap : 0;
    struct flight *flight =
        must_alloc(sizeof *flight + most_buffers * sizeof(struct iovec) + scratch_size);
    int used = 0;
    uint64_t position = run->start;
    struct block_op *op;
    TAILQ_FOREACH (op, &run->ops, in_order) {
        if (op->offset > position)
            flight->buffers[used++] =
                (struct iovec){flight->buffers + most_buffers, op->offset - position};
        flight->buffers[used++] = (struct iovec){op->buffer, op->length};
        position = op->offset + op->length;
    }
    op = TAILQ_FIRST(&run->ops);
    flight->transfer = (struct transfer){.kind = op->kind,
                                         .class = op->class,
                                         .share = op->share,
                                         .offset = run->start,
                                         .length = run->end - run->start,
                                         .buffers = flight->buffers,
                                         .buffer_count = used};
    flight->queue = queue;
    TAILQ_INIT(&flight->ops);
    TAILQ_CONCAT(&flight->ops, &run->ops, in_order);
    return &flight->transfer;
}

static void take_run(struct device_queue *queue, enum io_class class, struct op_run *run)
{
    const struct device *device = queue->device;
    op_queue_take(&queue->ordered, class, device->max_merged_length, device->max_merged_gap, run);
    queue->queued[class] -= run->count;
    count_add(COUNTER_ARBITER_QUEUED, -(int64_t)run->count);
}

static bool start_next(struct device_queue *queue)
{
    struct device *device = queue->device;
    bool ready[IO_CLASS_COUNT];
    for (enum io_class each = 0; each < IO_CLASS_COUNT; each++)
        ready[each] = op_queue_holds(&queue->ordered, each) && device->ops->has_room(device, each);
    enum io_class class;
    if (!op_queue_choose(&queue->ordered, ready, &class))
        return false;
    struct op_run run;
    take_run(queue, class, &run);
    count_add(COUNTER_ARBITER_MERGED, run.count - 1);
    device->ops->start(device, transfer_for(queue, &run));
    return true;
}

static void empty_inbox(struct device_queue *queue)
{
    struct op_list arrived = TAILQ_HEAD_INITIALIZER(arrived);
    pthread_mutex_lock(&queue->lock);
    TAILQ_CONCAT(&arrived, &queue->inbox, in_order);
    pthread_mutex_unlock(&queue->lock);
    for (struct block_op *op = TAILQ_FIRST(&arrived), *next; op; op = next) {
        next = TAILQ_NEXT(op, in_order);
        op_queue_add(&queue->ordered, op);
    }
}

static void start_what_has_room(struct device_queue *queue)
{
    empty_inbox(queue);
    int started = 0;
    while (started < TRANSFERS_PER_TURN && start_next(queue))
        started++;
    if (started == TRANSFERS_PER_TURN)
        wake_if_queued(queue);
}

static void dispatch(struct task *task)
{
    struct device_queue *queue = CONTAINER_OF(task, struct device_queue, dispatch);
    if (!queue->closed) { /* only this thread sets it */
        pthread_mutex_lock(&queue->lock);
        queue->dispatch_posted = false;
        pthread_mutex_unlock(&queue->lock);
        start_what_has_room(queue);
    }
    release(queue);
}

struct hastening {
    struct task task;
    struct device_queue *queue;
    uint64_t offset;
};

static void hasten(struct task *task)
{
    struct hastening *hastening = CONTAINER_OF(task, struct hastening, task);
    struct device_queue *queue = hastening->queue;
    if (!queue->closed) {
        start_what_has_room(queue); /* the read may still be in the inbox */
        queue->device->ops->hasten(queue->device, hastening->offset);
    }
    release(queue);
    free(hastening);
}

void arbiter_hasten(struct device *device, uint64_t offset)
{
    if (!device->ops->hasten)
        return;
    struct hastening *hastening = must_alloc(sizeof *hastening);
    *hastening = (struct hastening){{.run = hasten}, device->queue, offset};
    device->queue->references++;
    loop_post(device->queue->arbiter_loop, &hastening->task);
}

unsigned arbiter_failed_reads(struct device *device, int *error)
{
    unsigned failed = device->queue->failed_reads;
    *error = device->queue->read_error;
    return failed;
}

void arbiter_device_ready(struct device *device)
{
    wake_if_queued(device->queue);
}

void arbiter_attach(struct arbiter *arbiter, struct device *device)
{
    struct device_queue *queue = must_zalloc(sizeof *queue);
    queue->device = device;
    queue->arbiter_loop = arbiter->loop;
    queue->references = 1;
    op_queue_init(&queue->ordered);
    pthread_mutex_init(&queue->lock, NULL);
    TAILQ_INIT(&queue->inbox);
    queue->dispatch.run = dispatch;
    queue->end_of_burst.run = end_burst;
    device->queue = queue;
}

static void close_device(void *argument)
{
    struct device_queue *queue = argument;
    pthread_mutex_lock(&queue->lock);
    queue->closed = true;
    pthread_mutex_unlock(&queue->lock);
    empty_inbox(queue);
    for (enum io_class each = 0; each < IO_CLASS_COUNT; each++) {
        while (op_queue_holds(&queue->ordered, each)) {
            struct op_run run;
            take_run(queue, each, &run);
            complete(&run.ops, ECANCELED);
        }
    }
    queue->device->ops->close(queue->device);
    release(queue);
}

void arbiter_close(struct device *device)
{
    loop_call(device->queue->arbiter_loop, close_device, device->queue);
}

struct arbiter *arbiter_start(void)
{
    struct arbiter *arbiter = must_alloc(sizeof *arbiter);
    arbiter->loop = loop_new("arbiter");
    loop_start(arbiter->loop);
    return arbiter;
}

void arbiter_stop(struct arbiter *arbiter)
{
    loop_stop(arbiter->loop);
    loop_free(arbiter->loop);
    free(arbiter);
}

struct loop *arbiter_loop(struct arbiter *arbiter)
{
    return arbiter->loop;
}
