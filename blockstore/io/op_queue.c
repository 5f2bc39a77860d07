#include "blockstore/io/op_queue.h"

#include <assert.h>

/* Many reads of one hot object share a bucket. Giving up on it costs a merge, nothing more. */
#define MAX_BUCKET_SCAN 64

static uint64_t end_of(const struct block_op *op)
{
    return op->offset + op->length;
}

static size_t bucket_of(uint64_t offset)
{
    return (offset / OP_QUEUE_MAX_GAP) % OP_QUEUE_BUCKETS;
}

void op_queue_init(struct op_queue *queue)
{
    *queue = (struct op_queue){0};
    for (int each = 0; each < IO_CLASS_COUNT; each++)
        TAILQ_INIT(&queue->waiting[each]);
}

void op_queue_add(struct op_queue *queue, struct block_op *op)
{
    TAILQ_INSERT_TAIL(&queue->waiting[op->class], op, in_order);
    if (op->kind == IO_READ) {
        LIST_INSERT_HEAD(&queue->by_start[bucket_of(op->offset)], op, by_start);
        LIST_INSERT_HEAD(&queue->by_end[bucket_of(end_of(op))], op, by_end);
    }
}

bool op_queue_holds(const struct op_queue *queue, enum io_class class)
{
    return !TAILQ_EMPTY(&queue->waiting[class]);
}

bool op_queue_choose(struct op_queue *queue, const bool ready[IO_CLASS_COUNT], enum io_class *class)
{
    int chosen = -1;
    unsigned longest_wait = OP_QUEUE_PATIENCE;
    for (int each = 0; each < IO_CLASS_COUNT; each++) {
        if (!ready[each])
            continue;
        unsigned wait = ++queue->passed_over[each];
        if (chosen < 0 || wait > longest_wait)
            chosen = each;
        longest_wait = MAX(longest_wait, wait);
    }
    if (chosen < 0)
        return false;
    queue->passed_over[chosen] = 0;
    *class = (enum io_class)chosen;
    return true;
}

static void remove_op(struct op_queue *queue, struct block_op *op)
{
    TAILQ_REMOVE(&queue->waiting[op->class], op, in_order);
    if (op->kind == IO_READ) {
        LIST_REMOVE(op, by_start);
        LIST_REMOVE(op, by_end);
    }
}

/* The read of `class` that lies nearest to `edge` on one side of it, within `max_gap`. */
static struct block_op *neighbour(const struct op_queue *queue, enum io_class class, uint64_t edge,
                                  bool after, uint64_t max_gap)
{
    struct block_op *nearest = NULL;
    size_t buckets[] = {bucket_of(edge), bucket_of(after ? edge + max_gap : edge - max_gap)};
    size_t bucket_count = buckets[0] == buckets[1] ? 1 : 2;
    for (size_t i = 0; i < bucket_count && !nearest; i++) {
        struct block_op *op = LIST_FIRST(&(after ? queue->by_start : queue->by_end)[buckets[i]]);
        for (int scanned = 0; op && scanned < MAX_BUCKET_SCAN; scanned++) {
            /* On the wrong side of the edge this wraps round, and is too large. */
            uint64_t gap = after ? op->offset - edge : edge - end_of(op);
            if (op->class == class && gap <= max_gap) {
                nearest = op;
                max_gap = gap;
            }
            op = after ? LIST_NEXT(op, by_start) : LIST_NEXT(op, by_end);
        }
    }
    return nearest;
}

static void extend(struct op_queue *queue, struct op_run *run, bool after, size_t max_length,
                   size_t max_gap)
{
    enum io_class class = TAILQ_FIRST(&run->ops)->class;
    while (run->count < OP_QUEUE_MAX_RUN && run->end - run->start < max_length) {
        struct block_op *op =
            neighbour(queue, class, after ? run->end : run->start, after, max_gap);
        if (!op || MAX(run->end, end_of(op)) - MIN(run->start, op->offset) > max_length)
            return;
        remove_op(queue, op);
        if (after) {
            TAILQ_INSERT_TAIL(&run->ops, op, in_order);
            run->end = end_of(op);
        } else {
            TAILQ_INSERT_HEAD(&run->ops, op, in_order);
            run->start = op->offset;
        }
        run->count++;
    }
}

void op_queue_take(struct op_queue *queue, enum io_class class, size_t max_length, size_t max_gap,
                   struct op_run *run)
{
    struct block_op *oldest = TAILQ_FIRST(&queue->waiting[class]);
    assert(oldest && max_gap <= OP_QUEUE_MAX_GAP);
    remove_op(queue, oldest);
    *run = (struct op_run){.count = 1, .start = oldest->offset, .end = end_of(oldest)};
    TAILQ_INIT(&run->ops);
    TAILQ_INSERT_TAIL(&run->ops, oldest, in_order);
    if (oldest->kind == IO_READ) {
        extend(queue, run, true, max_length, max_gap);
        extend(queue, run, false, max_length, max_gap);
    }
}
