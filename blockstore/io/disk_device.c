#include "blockstore/io/disk_device.h"

#include "base/metrics/counters.h"
#include "base/thread.h"
#include "blockstore/io/page_cache.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_MERGED_LENGTH (256 * KIB)
#define MAX_MERGED_GAP (4 * KIB)

struct transfer_list {
    struct transfer *first, *last;
};

struct disk {
    struct device device;
    int fd;
    struct page_cache page_cache;
    pthread_t *workers;
    unsigned worker_count;
    atomic_uint foreground_held, background_held;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t work_arrived;
    struct transfer_list reads, writes; /* a sync counts as a write */
    unsigned writers;
    bool closing;
    char name[];
};

static struct disk *disk_of(struct device *device)
{
    return CONTAINER_OF(device, struct disk, device);
}

static atomic_uint *held_count(struct disk *disk, enum io_class class)
{
    return class == IO_BACKGROUND ? &disk->background_held : &disk->foreground_held;
}

static void push(struct transfer_list *list, struct transfer *transfer)
{
    transfer->next = NULL;
    *(list->first ? &list->last->next : &list->first) = transfer;
    list->last = transfer;
}

static struct transfer *pop(struct transfer_list *list)
{
    struct transfer *transfer = list->first;
    list->first = transfer->next;
    return transfer;
}

/* Uses up the transfer's list of buffers. */
static int move_bytes(int fd, struct transfer *transfer)
{
    struct iovec *buffer = transfer->buffers, *end = buffer + transfer->buffer_count;
    for (size_t done = 0; done < transfer->length;) {
        off_t offset = (off_t)(transfer->offset + done);
        ssize_t result = transfer->kind == IO_READ
                             ? preadv(fd, buffer, (int)(end - buffer), offset)
                             : pwritev(fd, buffer, (int)(end - buffer), offset);
        if (result < 0 && errno == EINTR)
            continue;
        if (result <= 0)
            return result < 0 ? errno : EIO;
        size_t moved = (size_t)result;
        done += moved;
        for (; buffer < end && moved >= buffer->iov_len; buffer++)
            moved -= buffer->iov_len;
        if (moved > 0)
            *buffer = (struct iovec){(char *)buffer->iov_base + moved, buffer->iov_len - moved};
    }
    return 0;
}

static int perform(const struct disk *disk, struct transfer *transfer)
{
    if (transfer->kind == IO_SYNC)
        return fdatasync(disk->fd) == 0 ? 0 : errno;
    if (transfer->direct &&
        preadv(disk->page_cache.direct_fd, transfer->buffers, transfer->buffer_count,
               (off_t)transfer->offset) == (ssize_t)transfer->length)
        return 0;
    return move_bytes(disk->fd, transfer);
}

/* Waits for work. NULL once the disk is closing and nothing is left for this worker. */
static struct transfer *next_transfer(struct disk *disk, bool was_writing)
{
    struct transfer *transfer = NULL;
    pthread_mutex_lock(&disk->lock);
    disk->writers -= was_writing;
    while (!transfer) {
        if (disk->writes.first && disk->writers < disk->worker_count / 2) {
            disk->writers++;
            transfer = pop(&disk->writes);
        } else if (disk->reads.first) {
            transfer = pop(&disk->reads);
        } else if (disk->closing) {
            break;
        } else {
            pthread_cond_wait(&disk->work_arrived, &disk->lock);
        }
    }
    pthread_mutex_unlock(&disk->lock);
    return transfer;
}

static void *work(void *argument)
{
    struct disk *disk = argument;
    /* On a busy core it then waits for its turn, instead of interrupting for each read. */
    pthread_setschedparam(pthread_self(), SCHED_BATCH, &(struct sched_param){0});
    bool writing = false;
    for (struct transfer *transfer; (transfer = next_transfer(disk, writing));) {
        writing = transfer->kind != IO_READ;
        int error = perform(disk, transfer);
        atomic_fetch_sub(held_count(disk, transfer->class), 1);
        transfer_done(transfer, error);
    }
    return NULL;
}

/* A read waits behind each worker, so none idles while the arbitral thread wakes. */
static bool disk_has_room(struct device *device, enum io_class class)
{
    struct disk *disk = disk_of(device);
    unsigned limit = class == IO_BACKGROUND ? disk->worker_count / 2 : disk->worker_count * 2;
    return *held_count(disk, class) < limit;
}

static void disk_start(struct device *device, struct transfer *transfer)
{
    struct disk *disk = disk_of(device);
    enum read_way way = transfer->kind == IO_READ ? page_cache_try(&disk->page_cache, transfer)
                                                  : READ_THROUGH_CACHE;
    transfer->direct = way == READ_DIRECT;
    if (way == READ_DONE) {
        count(COUNTER_ARBITER_INLINE_READS);
        transfer_done(transfer, 0);
        return;
    }
    atomic_fetch_add(held_count(disk, transfer->class), 1);
    pthread_mutex_lock(&disk->lock);
    push(transfer->kind == IO_READ ? &disk->reads : &disk->writes, transfer);
    pthread_mutex_unlock(&disk->lock);
    pthread_cond_signal(&disk->work_arrived);
}

static void disk_close(struct device *device)
{
    struct disk *disk = disk_of(device);
    pthread_mutex_lock(&disk->lock);
    disk->closing = true;
    pthread_cond_broadcast(&disk->work_arrived);
    pthread_mutex_unlock(&disk->lock);
    for (unsigned i = 0; i < disk->worker_count; i++)
        pthread_join(disk->workers[i], NULL);
    pthread_cond_destroy(&disk->work_arrived);
    pthread_mutex_destroy(&disk->lock);
    page_cache_close(&disk->page_cache);
    free(disk->workers);
    free(disk);
}

struct device *disk_device_new(int fd, const char *name, unsigned worker_count)
{
    static const struct device_ops ops = {disk_has_room, disk_start, disk_close, NULL};
    size_t name_size = strlen(name) + 1;
    struct disk *disk = must_zalloc(sizeof *disk + name_size);
    memcpy(disk->name, name, name_size);
    disk->device = (struct device){.ops = &ops,
                                   .name = disk->name,
                                   .max_merged_length = MAX_MERGED_LENGTH,
                                   .max_merged_gap = MAX_MERGED_GAP};
    disk->fd = fd;
    page_cache_open(&disk->page_cache, fd);
    disk->worker_count = MAX(worker_count, 2);
    disk->workers = must_alloc(disk->worker_count * sizeof *disk->workers);
    pthread_mutex_init(&disk->lock, NULL);
    pthread_cond_init(&disk->work_arrived, NULL);
    for (unsigned i = 0; i < disk->worker_count; i++)
        disk->workers[i] = thread_start("disk", work, disk);
    return &disk->device;
}
