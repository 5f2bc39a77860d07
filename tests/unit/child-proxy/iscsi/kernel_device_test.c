/* The device is this program's own file, and it hangs because pread is replaced. */
#include "base/clock.h"
#include "child-proxy/iscsi/direct_reader.h"
#include "child-proxy/iscsi/kernel_device.h"
#include "unit.h"

#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

#define READS (2 * DIRECT_READER_MAX_THREADS)
#define AWAIT(condition)                                                                           \
    for (int64_t end_ms = clock_steady_ms() + 20000; !(condition); usleep(1000))                   \
    CU_ASSERT_FATAL(clock_steady_ms() < end_ms)

static atomic_bool hung;
static atomic_int stuck, ended, failed;
static struct block_op ops[READS];
static char buffers[READS][SECTOR_SIZE];

/* Fills the buffer only once it is let go, as a device that answers late does. */
ssize_t pread(UNUSED int fd, void *buf, size_t nbytes, UNUSED off_t offset)
{
    stuck++;
    while (hung)
        usleep(10000);
    memset(buf, 'x', nbytes);
    stuck--;
    return (ssize_t)nbytes;
}

static void on_reachable(UNUSED void *context, UNUSED const struct address *address)
{
}

static void on_read(struct task *task)
{
    failed += CONTAINER_OF(task, struct block_op, done)->error != 0;
    ended++;
}

static void submit(struct arbiter *arbiter, struct device *device, int count)
{
    ended = failed = 0;
    for (int i = 0; i < count; i++) {
        ops[i] = (struct block_op){.device = device,
                                   .offset = (uint64_t)i * MIB,
                                   .length = SECTOR_SIZE,
                                   .buffer = buffers[i],
                                   .loop = arbiter_loop(arbiter),
                                   .done.run = on_read};
        CU_ASSERT_FATAL(arbiter_submit(&ops[i]));
    }
}

TEST(a_hung_device_fails_its_reads_recovers_and_can_be_closed)
{
    struct parent_config parent = {.title = "127.0.0.1", .device = "/proc/self/exe"};
    struct config config = {0};
    struct arbiter *arbiter = arbiter_start();
    struct device *device = kernel_device_open(&(struct initiator_options){
        .arbiter = arbiter, .config = &config, .parent = &parent, .on_reachable = on_reachable});
    AWAIT(lun_sessions_up(device) == 1);

    hung = true;
    submit(arbiter, device, READS);
    AWAIT(ended == READS);
    CU_ASSERT_EQUAL(failed, READS);
    CU_ASSERT_EQUAL(stuck, DIRECT_READER_MAX_THREADS);
    CU_ASSERT_EQUAL(lun_sessions_up(device), 0);

    hung = false;
    AWAIT(stuck == 0 && lun_sessions_up(device) == 1);
    CU_ASSERT_PTR_NULL(memchr(buffers, 'x', sizeof buffers));
    submit(arbiter, device, 1);
    AWAIT(ended == 1);
    CU_ASSERT(failed == 0 && buffers[0][0] == 'x');

    hung = true;
    submit(arbiter, device, 1);
    AWAIT(stuck == 1);
    arbiter_close(device);
    arbiter_stop(arbiter);
    CU_ASSERT_EQUAL(failed, 1);
    hung = false;
    AWAIT(stuck == 0);
}
