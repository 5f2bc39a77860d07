/* Fills a store with tiny records, then measures a restart and a replica's first load. Each step
 * has a process of its own, so that none inherits another's heap. */
#include "base/clock.h"
#include "blockstore/index/table.h"
#include "blockstore/reader/replica.h"
#include "blockstore/writer/store.h"
#include "metered_device.h"

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define MIN_COUNT 2048
#define MAX_COUNT 1000000000
#define STORE_BYTES_PER_RECORD (4 * KIB)
#define MAX_QUEUED_PUTS 2048
#define POLL_US 500

struct bench {
    uint64_t count;
    int fd;
    struct config *config;
    struct arbiter *arbiter;
    struct metered_device metered;
    int64_t resident_before;
};

/* Without the pages of the program and its libraries. */
static int64_t resident_bytes(void)
{
    char line[256];
    int64_t kib = -1;
    FILE *status = fopen("/proc/self/status", "re");
    while (status && fgets(line, sizeof line, status))
        if (span_starts_with(span_of(line), SPAN("RssAnon:")))
            kib = strtoll(line + strlen("RssAnon:"), NULL, 10);
    if (kib < 0)
        errx(1, "/proc/self/status does not give RssAnon");
    fclose(status);
    return kib * 1024;
}

/* Frees the status. */
static uint64_t figure(json_t *status, const char *name)
{
    uint64_t value = json_integer_value(json_object_get(status, name));
    json_decref(status);
    return value;
}

static void report(struct bench *bench, const char *step, json_t *status)
{
    double count = (double)bench->count;
    uint64_t records = figure(json_incref(status), "records");
    if (records != bench->count)
        errx(1, "%s: %" PRIu64 " records are listed", step, records);
    printf("%-8s %10" PRIu64 " %12.1f %12.1f %8.2f %9.1f %14" PRIu64 "\n", step, records,
           (double)figure(status, "index_bytes") / count,
           (double)(resident_bytes() - bench->resident_before) / count,
           (double)clock() / CLOCKS_PER_SEC, (double)bench->metered.bytes_read / 1e6,
           (uint64_t)bench->metered.segment_reads);
}

static struct store *open_store(struct bench *bench)
{
    struct error error;
    struct store_options options = {.path = "scale", .config = bench->config, .disk_count = 1};
    struct store *store =
        store_open_device(bench->arbiter, &bench->metered.device,
                          bench->count * STORE_BYTES_PER_RECORD, &options, &error);
    if (!store)
        errx(1, "%s", error.text);
    return store;
}

static void await_writes(struct store *store, uint64_t most_queued)
{
    while (figure(store_status(store), "queued_puts") > most_queued)
        usleep(POLL_US);
}

/* A tenth more than fit, so that replacement is at work and has its history. */
static void fill(struct bench *bench)
{
    struct store *store = open_store(bench);
    for (uint64_t number = 0; number < bench->count + bench->count / 10; number++) {
        char key[64];
        int size = snprintf(key, sizeof key, "http://example.org/%" PRIu64, number);
        struct record record = {.id = id_mix(number), .key = {.at = key, .len = size}};
        record.body = record.key;
        if (number % MAX_QUEUED_PUTS == 0)
            await_writes(store, MAX_QUEUED_PUTS);
        if (!store_put(store, &record))
            errx(1, "the store refused record %" PRIu64, number);
    }
    await_writes(store, 0);
    report(bench, "fill", store_status(store));
    store_close(store);
}

static void restart(struct bench *bench)
{
    struct store *store = open_store(bench);
    report(bench, "restart", store_status(store));
    store_close(store);
}

static void refresh(void *replica)
{
    replica_refresh(replica);
}

static void load_replica(struct bench *bench)
{
    struct loop *loop = loop_new("replica");
    loop_start(loop);
    arbiter_attach(bench->arbiter, &bench->metered.device);
    struct replica *replica =
        replica_new(&(struct replica_options){.device = &bench->metered.device, .loop = loop});
    loop_call(loop, refresh, replica);
    int64_t deadline_ms = clock_steady_ms() + 600000;
    while (!replica_is_loaded(replica) && clock_steady_ms() < deadline_ms)
        usleep(10 * POLL_US);
    report(bench, "replica", replica_status(replica));
}

static void run_apart(struct bench *bench, void (*step)(struct bench *bench))
{
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        struct geometry geometry = geometry_for_size(bench->count * STORE_BYTES_PER_RECORD);
        bench->arbiter = arbiter_start();
        metered_device_init(&bench->metered, bench->fd, segment_offset(&geometry, 0));
        bench->resident_before = resident_bytes();
        step(bench);
        fflush(stdout);
        _exit(0);
    }
    int status;
    if (child < 0 || waitpid(child, &status, 0) < 0 || status != 0)
        errx(1, "a step failed");
}

int main(int argc, char **argv)
{
    struct bench bench = {0};
    if (argc != 3 || !span_to_number(span_of(argv[2]), &bench.count) || bench.count < MIN_COUNT ||
        bench.count > MAX_COUNT)
        errx(2, "usage: store-scale FOLDER COUNT, with a count from %d to %d", MIN_COUNT,
             MAX_COUNT);
    struct error error;
    bench.config = config_parse("", ROLE_CHILD, &error);
    if (!bench.config)
        errx(1, "%s", error.text);
    /* Nameless, so that it goes however the program ends. */
    bench.fd = open(argv[1], O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (bench.fd < 0 || ftruncate(bench.fd, (off_t)(bench.count * STORE_BYTES_PER_RECORD)) != 0)
        err(1, "cannot make a store in %s", argv[1]);

    printf("%-8s %10s %12s %12s %8s %9s %14s\n", "step", "records", "index B/rec", "RSS B/rec",
           "CPU s", "MB read", "segment reads");
    run_apart(&bench, fill);
    run_apart(&bench, restart);
    run_apart(&bench, load_replica);
    config_free(bench.config);
    return 0;
}
