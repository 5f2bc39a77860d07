#include "proxy/daemon/disk_list.h"

#include "base/file.h"
#include "base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <semaphore.h>
#include <stdio.h>
#include <unistd.h>

#define MAX_LIST_SIZE (64 * KIB)

struct disk_list {
    char path[PATH_MAX];
    bool exists;
    struct text lines; /* empty if it cannot be read, so that nothing is trusted */
};

static void read_disk_list(const char *state_dir, struct disk_list *listed)
{
    struct error ignored;
    *listed = (struct disk_list){0};
    (void)snprintf(listed->path, sizeof listed->path, "%s/disks", state_dir);
    listed->exists = access(listed->path, F_OK) == 0;
    file_read(listed->path, MAX_LIST_SIZE, &listed->lines, &ignored);
}

static void add_line(struct text *lines, struct store *store)
{
    text_format(lines, "%016" PRIx64 "\n", store_identity(store));
}

/* In place, which works on a full disk. A torn disk list only trusts fewer stores. */
static bool write_lines(const char *path, struct span lines, struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    bool written = (fd >= 0 && file_write_all(fd, lines) == lines.len && fsync(fd) == 0) ||
                   fail(error, "cannot write %s: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
    return written;
}

bool disk_list_update(const char *state_dir, struct store **stores, size_t store_count,
                      struct error *error)
{
    struct text lines = {0};
    for (size_t i = 0; i < store_count; i++) {
        struct error cause;
        if (store_health(stores[i], &cause) != STORE_BROKEN)
            add_line(&lines, stores[i]);
    }
    struct disk_list old;
    read_disk_list(state_dir, &old);
    bool current = (old.exists && span_equal(text_span(&old.lines), text_span(&lines))) ||
                   write_lines(old.path, text_span(&lines), error);
    text_free(&old.lines);
    text_free(&lines);
    return current;
}

struct sync_wait {
    struct task task;
    sem_t done;
};

static void on_synced(struct task *task)
{
    sem_post(&CONTAINER_OF(task, struct sync_wait, task)->done);
}

void await_store_sync(struct store *store, struct arbiter *arbiter)
{
    struct sync_wait wait = {.task.run = on_synced};
    sem_init(&wait.done, 0, 0);
    store_sync(store, arbiter_loop(arbiter), &wait.task);
    while (sem_wait(&wait.done) != 0)
        continue;
    sem_destroy(&wait.done);
}

bool disk_list_admit(const char *state_dir, struct arbiter *arbiter, struct store **stores,
                     size_t store_count, struct error *error)
{
    struct disk_list listed;
    read_disk_list(state_dir, &listed);
    for (size_t i = 0; listed.exists && i < store_count; i++) {
        struct text line = {0};
        add_line(&line, stores[i]);
        if (!span_contains(text_span(&listed.lines), text_span(&line)) && store_clear(stores[i])) {
            log_warning("the store %s may have missed removals; starting it empty",
                        store_path(stores[i]));
            await_store_sync(stores[i], arbiter);
        }
        text_free(&line);
    }
    text_free(&listed.lines);
    return disk_list_update(state_dir, stores, store_count, error);
}
