#include "../op_batch.h"
#include "base/metrics/counters.h"
#include "blockstore/io/op_queue.h"
#include "unit.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Finishes each transfer at once and keeps a list. Each sector reads as its own number. */
static struct recorder {
    struct device device;
    bool blocked[IO_CLASS_COUNT];
    int error;
    struct transfer seen[4096];
    size_t seen_count;
} recorder;
static struct op_batch batch;

static bool has_room(UNUSED struct device *device, enum io_class class)
{
    return !recorder.blocked[class];
}

static void start(UNUSED struct device *device, struct transfer *transfer)
{
    recorder.seen[recorder.seen_count++] = *transfer;
    uint64_t sector = transfer->offset / SECTOR_SIZE;
    for (int i = 0; i < transfer->buffer_count; i++)
        for (size_t at = 0; at < transfer->buffers[i].iov_len; at += SECTOR_SIZE, sector++)
            memcpy((char *)transfer->buffers[i].iov_base + at, &sector, sizeof sector);
    bool adds_up = sector * SECTOR_SIZE == transfer->offset + transfer->length;
    transfer_done(transfer, adds_up ? recorder.error : EINVAL);
}

static void close_recorder(UNUSED struct device *device)
{
}

static void open_recorder(size_t max_length, size_t max_gap)
{
    static const struct device_ops ops = {has_room, start, close_recorder, NULL};
    memset(&recorder, 0, sizeof recorder);
    recorder.device = (struct device){.ops = &ops,
                                      .name = "recorder",
                                      .max_merged_length = max_length,
                                      .max_merged_gap = max_gap};
    op_batch_open(&batch, &recorder.device);
}

static struct block_op *add_read(enum io_class class, uint64_t sector, size_t sectors)
{
    return op_batch_add(&batch, IO_READ, class, sector * SECTOR_SIZE, sectors * SECTOR_SIZE);
}

static void run_and_check_bytes(void)
{
    op_batch_submit(&batch);
    op_batch_wait(&batch);
    for (size_t i = 0; i < batch.added; i++) {
        const struct block_op *op = &batch.ops[i].op;
        CU_ASSERT_EQUAL(op->error, 0);
        for (size_t at = 0; at < op->length; at += SECTOR_SIZE) {
            uint64_t sector = (op->offset + at) / SECTOR_SIZE;
            CU_ASSERT(memcmp(op->buffer + at, &sector, sizeof sector) == 0);
        }
    }
    op_batch_close(&batch);
}

TEST(a_burst_starts_in_order_of_urgency)
{
    open_recorder(MIB, 0);
    for (int each = IO_CLASS_COUNT - 1; each >= 0; each--)
        add_read(each, each, 1);
    run_and_check_bytes();
    CU_ASSERT_EQUAL(recorder.seen_count, IO_CLASS_COUNT);
    for (enum io_class each = 0; each < IO_CLASS_COUNT; each++)
        CU_ASSERT_EQUAL(recorder.seen[each].class, each);
}

TEST(no_class_starves_and_demand_gets_most_turns)
{
    open_recorder(0, 0);
    for (unsigned i = 0; i < 400; i++)
        add_read(i % IO_CLASS_COUNT, i, 1);
    run_and_check_bytes();
    size_t turns[IO_CLASS_COUNT] = {0};
    for (size_t i = 0; i < 100; i++)
        turns[recorder.seen[i].class]++;
    CU_ASSERT(turns[IO_DEMAND] > 60);
    for (int each = 0; each < IO_CLASS_COUNT; each++)
        CU_ASSERT(turns[each] >= 100 / (OP_QUEUE_PATIENCE + IO_CLASS_COUNT));
}

TEST(neighbours_on_both_sides_share_a_transfer)
{
    open_recorder(MIB, KIB);
    add_read(IO_DEMAND, 30, 4);
    add_read(IO_DEMAND, 36, 1); /* after the widest gap allowed */
    add_read(IO_DEMAND, 20, 10);
    add_read(IO_DEMAND, 40, 1); /* too far */
    op_batch_add(&batch, IO_WRITE, IO_DEMAND, (uint64_t)41 * SECTOR_SIZE, SECTOR_SIZE);
    run_and_check_bytes();
    CU_ASSERT_EQUAL(recorder.seen_count, 3);
    CU_ASSERT_EQUAL(recorder.seen[0].offset / SECTOR_SIZE, 20);
    CU_ASSERT_EQUAL(recorder.seen[0].length / SECTOR_SIZE, 17);
}

TEST(random_overlapping_reads_each_get_their_own_bytes)
{
    unsigned seed = 1;
    open_recorder(32 * KIB, 2 * KIB);
    for (int i = 0; i < 3000; i++)
        add_read(rand_r(&seed) % 2, rand_r(&seed) % 20000, 1 + rand_r(&seed) % 16);
    run_and_check_bytes();
    CU_ASSERT(recorder.seen_count < batch.added * 5 / 6); /* about a third have a neighbour */
    ;
    for (size_t i = 0; i < recorder.seen_count; i++)
        CU_ASSERT(recorder.seen[i].length <= 32 * KIB);
    CU_ASSERT_EQUAL(counter_value(COUNTER_ARBITER_QUEUED), 0);
}

static void unblock_bulk(UNUSED void *argument)
{
    recorder.blocked[IO_BULK] = false;
    arbiter_device_ready(&recorder.device);
}

TEST(a_class_without_room_waits_alone_until_the_device_is_ready)
{
    open_recorder(MIB, 0);
    recorder.blocked[IO_BULK] = true;
    struct block_op *bulk = add_read(IO_BULK, 0, 1), *later = add_read(IO_READ_AHEAD, 9, 1);
    op_batch_submit(&batch);
    sem_wait(&batch.finished);
    batch.pending--;
    CU_ASSERT(later->error == 0 && bulk->error == -1);
    loop_call(arbiter_loop(batch.arbiter), unblock_bulk, NULL);
    run_and_check_bytes();
}

TEST(a_full_queue_refuses_and_closing_fails_what_waits)
{
    open_recorder(MIB, 0);
    recorder.blocked[IO_READ_AHEAD] = true;
    for (unsigned i = 0; i < 2000; i++)
        add_read(IO_READ_AHEAD, i, 1);
    op_batch_submit(&batch);
    size_t accepted = batch.pending;
    CU_ASSERT(accepted > 0 && batch.refused > 0);
    CU_ASSERT_EQUAL(counter_value(COUNTER_ARBITER_QUEUED), (int64_t)accepted);
    arbiter_close(batch.device);
    batch.device = NULL;
    op_batch_wait(&batch);
    for (size_t i = 0; i < batch.added; i++)
        CU_ASSERT_EQUAL(batch.ops[i].op.error, i < accepted ? ECANCELED : -1);
    CU_ASSERT_EQUAL(counter_value(COUNTER_ARBITER_QUEUED), 0);
    op_batch_close(&batch);
}

TEST(a_failed_transfer_fails_every_read_in_it)
{
    open_recorder(MIB, 0);
    recorder.error = EIO;
    struct block_op *first = add_read(IO_DEMAND, 0, 1), *second = add_read(IO_DEMAND, 1, 1);
    op_batch_submit(&batch);
    op_batch_wait(&batch);
    CU_ASSERT(recorder.seen_count == 1 && first->error == EIO && second->error == EIO);
    op_batch_close(&batch);
}
