#include "../op_batch.h"
#include "blockstore/io/disk_device.h"
#include "unit.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define BLOCK (6 * KIB)
#define BLOCK_COUNT 200

static struct op_batch batch;

static void run(void)
{
    op_batch_submit(&batch);
    op_batch_wait(&batch);
}

static int outcome(enum io_kind kind, uint64_t offset, size_t length)
{
    struct block_op *op = op_batch_add(&batch, kind, IO_DEMAND, offset, length);
    run();
    return op->error;
}

/* Every `stride`th block, less its last sector, so that merged reads have gaps. */
static void check_blocks(size_t stride)
{
    size_t first = batch.added;
    for (size_t i = 0; i < BLOCK_COUNT; i += stride)
        op_batch_add(&batch, IO_READ, IO_DEMAND, i * BLOCK, BLOCK - SECTOR_SIZE);
    run();
    for (size_t i = first; i < batch.added; i++) {
        const struct block_op *op = &batch.ops[i].op;
        char expected[BLOCK];
        memset(expected, (int)(op->offset / BLOCK) + 1, BLOCK);
        CU_ASSERT(op->error == 0 && memcmp(op->buffer, expected, op->length) == 0);
    }
}

TEST(what_was_written_reads_back_from_the_page_cache_and_from_the_disk)
{
    FILE *file = tmpfile();
    op_batch_open(&batch, disk_device_new(fileno(file), "disk", 4));
    for (size_t i = 0; i < BLOCK_COUNT; i++)
        memset(op_batch_add(&batch, IO_WRITE, i % IO_CLASS_COUNT, i * BLOCK, BLOCK)->buffer,
               (int)i + 1, BLOCK);
    run();
    CU_ASSERT_EQUAL(outcome(IO_SYNC, 0, 0), 0);
    for (size_t stride = 1; stride <= 2; stride++) {
        check_blocks(stride);
        posix_fadvise(fileno(file), 0, 0, POSIX_FADV_DONTNEED);
        check_blocks(stride);
    }
    op_batch_close(&batch);
    fclose(file);
}

TEST(a_short_read_and_a_refused_write_are_errors)
{
    int fd = memfd_create("disk", MFD_ALLOW_SEALING);
    CU_ASSERT(ftruncate(fd, BLOCK + 100) == 0 && fcntl(fd, F_ADD_SEALS, F_SEAL_GROW) == 0);
    op_batch_open(&batch, disk_device_new(fd, "disk", 1));
    CU_ASSERT_EQUAL(outcome(IO_READ, 0, BLOCK), 0);
    CU_ASSERT_EQUAL(outcome(IO_READ, 0, 2 * BLOCK), EIO);
    CU_ASSERT_EQUAL(outcome(IO_WRITE, 0, 4 * BLOCK), EPERM);
    op_batch_close(&batch);
    close(fd);
}

TEST(closing_ends_every_operation)
{
    FILE *file = tmpfile();
    op_batch_open(&batch, disk_device_new(fileno(file), "disk", 2));
    for (size_t i = 0; i < BLOCK_COUNT; i++)
        op_batch_add(&batch, IO_WRITE, i % IO_CLASS_COUNT, i * BLOCK, BLOCK);
    op_batch_submit(&batch);
    sem_wait(&batch.finished);
    batch.pending--;
    arbiter_close(batch.device);
    batch.device = NULL;
    op_batch_wait(&batch);
    for (size_t i = 0; i < batch.added; i++)
        CU_ASSERT(batch.ops[i].op.error == 0 || batch.ops[i].op.error == ECANCELED);
    op_batch_close(&batch);
    fclose(file);
}
