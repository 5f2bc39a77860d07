/* Against a real tgtd on loopback, set up with tgtadm as an administrator would. */
#include "base/clock.h"
#include "base/metrics/counters.h"
#include "base/net/socket.h"
#include "child-proxy/iscsi/initiator.h"
#include "unit.h"

#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define LUN_SIZE (8 * MIB)
#define SESSIONS 4

struct test_read {
    struct block_op op;
    sem_t done;
};

static const struct secret secret = {"the secret of this cluster"};
static char folder[32];
static struct parent_config parent = {.title = "127.0.0.1", .iscsi_target = "iqn.2026-01.test:a"};
static struct config config = {.iscsi_sessions = SESSIONS};
static pid_t tgtd;
static struct arbiter *arbiter;
static struct device *device;

static pid_t start_shell(char *script)
{
    pid_t pid = fork();
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        if (chdir(folder) == 0)
            execle("/bin/sh", "sh", "-ec", script, NULL,
                   (char *[]){"PATH=/usr/sbin:/usr/bin:/bin", "TGT_IPC_SOCKET=socket", NULL});
        _exit(1);
    }
    free(script);
    return pid;
}

static void run_shell(char *script)
{
    int status;
    CU_ASSERT_FATAL(waitpid(start_shell(script), &status, 0) > 0 && status == 0);
}

static void start_tgtd(void)
{
    char password[CHAP_PASSWORD_SIZE], target_password[CHAP_PASSWORD_SIZE];
    secret_chap_target_password(&secret, target_password);
    secret_chap_password(&secret, password);
    tgtd = start_shell(
        must_format("exec tgtd -f --iscsi portal=127.0.0.1:%u 2>log", parent.iscsi_port));
    run_shell(must_format("for i in $(seq 500); do tgtadm -m sys -o show >/dev/null 2>&1 && break\n"
                          "  sleep 0.02; done\n"
                          "tgtadm -L iscsi -m target -o new -t 1 -T %s\n"
                          "tgtadm -L iscsi -m logicalunit -o new -t 1 -l 1 -b lun\n"
                          "tgtadm -L iscsi -m account -o new -u " CHAP_USER " -p %s\n"
                          "tgtadm -L iscsi -m account -o bind -t 1 -u " CHAP_USER "\n"
                          "tgtadm -L iscsi -m account -o new -u " CHAP_TARGET_USER " -p %s\n"
                          "tgtadm -L iscsi -m account -o bind -t 1 --outgoing -u " CHAP_TARGET_USER
                          "\n"
                          "tgtadm -L iscsi -m target -o bind -t 1 -I 127.0.0.1",
                          parent.iscsi_target, password, target_password));
}

static void kill_tgtd(void)
{
    kill(tgtd, SIGKILL);
    waitpid(tgtd, NULL, 0);
}

/* Each 64-bit word of the LUN holds its own offset. */
static void write_lun(void)
{
    char *path = must_format("%s/lun", folder);
    uint64_t *words = must_alloc(LUN_SIZE);
    for (size_t i = 0; i < LUN_SIZE / sizeof *words; i++)
        words[i] = i * sizeof *words;
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    CU_ASSERT_FATAL(write(fd, words, LUN_SIZE) == LUN_SIZE);
    close(fd);
    free(words);
    free(path);
}

static uint16_t free_port(void)
{
    struct address address;
    struct error error;
    address_from_ip(SPAN("127.0.0.1"), 0, &address);
    int fd = socket_listen(&address, &error);
    address = socket_local_address(fd);
    close(fd);
    return address_port(&address);
}

static void await_sessions(unsigned wanted)
{
    int64_t deadline_ms = clock_steady_ms() + 20000;
    while (lun_sessions_up(device) != wanted && clock_steady_ms() < deadline_ms)
        usleep(2000);
    CU_ASSERT_EQUAL_FATAL(lun_sessions_up(device), wanted);
}

static void on_reachable(UNUSED void *context, UNUSED const struct address *address)
{
}

static void set_up(void)
{
    snprintf(folder, sizeof folder, "/tmp/spirula-lun-XXXXXX");
    CU_ASSERT_FATAL(mkdtemp(folder) != NULL);
    write_lun();
    parent.iscsi_port = free_port();
    start_tgtd();
    arbiter = arbiter_start();
    device = initiator_open(
        &(struct initiator_options){arbiter, &config, &parent, &secret, on_reachable, NULL, NULL});
    await_sessions(SESSIONS);
}

static void tear_down(void)
{
    if (device)
        arbiter_close(device);
    arbiter_stop(arbiter);
    kill_tgtd();
    run_shell(must_format("rm -r %s", folder));
    CU_ASSERT_EQUAL(counter_value(COUNTER_ISCSI_SESSIONS), 0);
}

static void on_read(struct task *task)
{
    sem_post(&CONTAINER_OF(task, struct test_read, op.done)->done);
}

static struct test_read *submit(uint64_t offset, size_t length)
{
    struct test_read *read = must_alloc(sizeof *read);
    read->op = (struct block_op){.device = device,
                                 .kind = IO_READ,
                                 .class = length > 64 * KIB ? IO_BULK : IO_DEMAND,
                                 .offset = offset,
                                 .length = length,
                                 .buffer = must_zalloc(length),
                                 .loop = arbiter_loop(arbiter),
                                 .done.run = on_read};
    sem_init(&read->done, 0, 0);
    CU_ASSERT_FATAL(arbiter_submit(&read->op));
    return read;
}

/* Returns whether the read succeeded, and checks its bytes if so. */
static bool await(struct test_read *read)
{
    sem_wait(&read->done);
    bool succeeded = read->op.error == 0;
    size_t wrong = 0;
    for (size_t at = 0; succeeded && at < read->op.length; at += sizeof(uint64_t))
        wrong += *(uint64_t *)(read->op.buffer + at) != read->op.offset + at;
    CU_ASSERT_EQUAL(wrong, 0);
    free(read->op.buffer);
    free(read);
    return succeeded;
}

TEST(reads_return_the_luns_bytes)
{
    set_up();
    int64_t reads = counter_value(COUNTER_ISCSI_READS);
    CU_ASSERT(await(submit(4096, 6144)));
    CU_ASSERT_EQUAL(counter_value(COUNTER_ISCSI_READS), reads + 1);

    struct test_read *burst[1500];
    unsigned seed = 1;
    for (size_t i = 0; i < COUNT_OF(burst); i++)
        burst[i] = submit((uint64_t)(rand_r(&seed) % 12000) * SECTOR_SIZE,
                          i % 30 ? (size_t)(1 + rand_r(&seed) % 16) * SECTOR_SIZE : MIB);
    for (size_t i = 0; i < COUNT_OF(burst); i++)
        CU_ASSERT(await(burst[i]));

    CU_ASSERT_FALSE(await(submit(LUN_SIZE - SECTOR_SIZE, 4096)));
    /* A new LUN raises a unit attention on every session. */
    run_shell(must_strdup("tgtadm -L iscsi -m logicalunit -o new -t 1 -l 2 -b lun"));
    reads = counter_value(COUNTER_ISCSI_READS);
    CU_ASSERT(await(submit(0, 4096)));
    CU_ASSERT_EQUAL(counter_value(COUNTER_ISCSI_READS), reads + 2);
    CU_ASSERT_EQUAL(lun_sessions_up(device), SESSIONS);
    tear_down();
}

TEST(reads_fail_while_tgtd_is_dead_or_hung_and_then_resume)
{
    set_up();
    kill_tgtd();
    await_sessions(0);
    CU_ASSERT_FALSE(await(submit(0, 4096)));
    start_tgtd();
    await_sessions(SESSIONS);
    CU_ASSERT(await(submit(0, 4096)));

    kill(tgtd, SIGSTOP);
    waitpid(tgtd, NULL, WUNTRACED);
    CU_ASSERT_FALSE(await(submit(0, 4096)));
    await_sessions(0); /* the idle ones too */
    kill(tgtd, SIGCONT);
    await_sessions(SESSIONS);
    CU_ASSERT(await(submit(0, MIB)));
    tear_down();
}

TEST(closing_fails_the_reads_under_way)
{
    set_up();
    kill(tgtd, SIGSTOP);
    waitpid(tgtd, NULL, WUNTRACED);
    int64_t reads = counter_value(COUNTER_ISCSI_READS);
    struct test_read *read = submit(0, 4096);
    while (counter_value(COUNTER_ISCSI_READS) == reads)
        usleep(1000);
    arbiter_close(device);
    device = NULL;
    CU_ASSERT_FALSE(await(read));
    tear_down();
}
