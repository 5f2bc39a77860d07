#include "child-proxy/iscsi/direct_reader.h"

#include "base/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/queue.h>
#include <unistd.h>

#define PAGE_ALIGNMENT 4096 /* suits any file system */

struct direct_read {
    TAILQ_ENTRY(direct_read) link;
    struct direct_reader *reader;
    struct direct_order order;
    bool taken;     /* by a thread; guarded by the reader's lock */
    bool abandoned; /* written on the loop, with that lock */
    struct task deliver;
    char *buffer;
    const char *bytes; /* within `buffer` */
    int error;
};

struct handle {
    int fd;
    int block_size;
};

/* Freed by the last of its threads, since even closing a device may block. */
struct direct_reader {
    struct loop *loop;
    char *path;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t work_arrived;
    TAILQ_HEAD(, direct_read) queue;
    unsigned unfinished; /* reads queued or taken */
    unsigned threads;
    struct handle handle;
    bool closed;
};

static void free_read(struct direct_read *read)
{
    free(read->buffer);
    free(read);
}

static void deliver(struct task *task)
{
    struct direct_read *read = CONTAINER_OF(task, struct direct_read, deliver);
    if (!read->abandoned)
        read->order.done(read->order.context, read->error, read->bytes);
    free_read(read);
}

static void replace_handle(struct direct_reader *reader, struct handle handle)
{
    pthread_mutex_lock(&reader->lock);
    int old_fd = reader->handle.fd;
    reader->handle = handle;
    pthread_mutex_unlock(&reader->lock);
    if (old_fd >= 0)
        close(old_fd);
}

static int reopen(struct direct_reader *reader)
{
    replace_handle(reader, (struct handle){.fd = -1});
    struct handle handle = {.fd = open(reader->path, O_RDONLY | O_DIRECT | O_CLOEXEC)};
    if (handle.fd < 0)
        return errno;
    if (ioctl(handle.fd, BLKSSZGET, &handle.block_size) != 0)
        handle.block_size = PAGE_ALIGNMENT;
    replace_handle(reader, handle);
    return 0;
}

/* Reads the whole blocks that hold what was ordered. */
static int read_blocks(struct direct_read *read, struct handle handle)
{
    size_t block_size = (size_t)handle.block_size;
    size_t lead = read->order.offset % block_size;
    size_t needed = lead + read->order.length;
    size_t size = (needed + block_size - 1) / block_size * block_size;
    int error = posix_memalign((void **)&read->buffer, MAX(block_size, PAGE_ALIGNMENT), size);
    if (error)
        return error;
    read->bytes = read->buffer + lead;
    ssize_t result = pread(handle.fd, read->buffer, size, (off_t)(read->order.offset - lead));
    if (result < 0)
        return errno;
    return (size_t)result < needed ? ENODATA : 0;
}

static int perform(struct direct_reader *reader, struct direct_read *read)
{
    int error = read->order.reopen ? reopen(reader) : 0;
    if (error)
        return error;
    pthread_mutex_lock(&reader->lock);
    struct handle handle = {fcntl(reader->handle.fd, F_DUPFD_CLOEXEC, 0),
                            reader->handle.block_size};
    error = errno;
    pthread_mutex_unlock(&reader->lock);
    if (handle.fd < 0)
        return error;
    error = read_blocks(read, handle);
    close(handle.fd);
    return error;
}

static void destroy(struct direct_reader *reader)
{
    replace_handle(reader, (struct handle){.fd = -1});
    pthread_cond_destroy(&reader->work_arrived);
    pthread_mutex_destroy(&reader->lock);
    free(reader->path);
    free(reader);
}

static void *work(void *argument)
{
    struct direct_reader *reader = argument;
    pthread_mutex_lock(&reader->lock);
    while (!reader->closed) {
        struct direct_read *read = TAILQ_FIRST(&reader->queue);
        if (!read) {
            pthread_cond_wait(&reader->work_arrived, &reader->lock);
            continue;
        }
        TAILQ_REMOVE(&reader->queue, read, link);
        read->taken = true;
        pthread_mutex_unlock(&reader->lock);
        read->error = perform(reader, read);
        pthread_mutex_lock(&reader->lock);
        reader->unfinished--;
        if (read->abandoned)
            free_read(read); /* the loop may be gone */
        else
            loop_post(reader->loop, &read->deliver);
    }
    bool last = --reader->threads == 0;
    pthread_mutex_unlock(&reader->lock);
    if (last)
        destroy(reader);
    return NULL;
}

static void add_thread(struct direct_reader *reader)
{
    reader->threads++;
    pthread_detach(thread_start("lun", work, reader));
}

struct direct_reader *direct_reader_new(struct loop *loop, const char *path)
{
    struct direct_reader *reader = must_zalloc(sizeof *reader);
    reader->loop = loop;
    reader->path = must_strdup(path);
    reader->handle.fd = -1;
    pthread_mutex_init(&reader->lock, NULL);
    pthread_cond_init(&reader->work_arrived, NULL);
    TAILQ_INIT(&reader->queue);
    add_thread(reader);
    return reader;
}

void direct_reader_free(struct direct_reader *reader)
{
    pthread_mutex_lock(&reader->lock);
    reader->closed = true;
    pthread_cond_broadcast(&reader->work_arrived);
    pthread_mutex_unlock(&reader->lock);
}

struct direct_read *direct_read_start(struct direct_reader *reader,
                                      const struct direct_order *order)
{
    struct direct_read *read = must_alloc(sizeof *read);
    *read = (struct direct_read){.reader = reader, .order = *order, .deliver.run = deliver};
    pthread_mutex_lock(&reader->lock);
    TAILQ_INSERT_TAIL(&reader->queue, read, link);
    if (++reader->unfinished > reader->threads && reader->threads < DIRECT_READER_MAX_THREADS)
        add_thread(reader);
    pthread_cond_signal(&reader->work_arrived);
    pthread_mutex_unlock(&reader->lock);
    return read;
}

void direct_read_abandon(struct direct_read *read)
{
    struct direct_reader *reader = read->reader;
    pthread_mutex_lock(&reader->lock);
    read->abandoned = true;
    if (!read->taken) {
        TAILQ_REMOVE(&reader->queue, read, link);
        reader->unfinished--;
        free_read(read);
    }
    pthread_mutex_unlock(&reader->lock);
}
