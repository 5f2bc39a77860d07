/* The store's writer thread: it wakes for work, runs each activity in turn, and handles disk
 * failures. Workers only queue changes under the store's lock and wake it. Everything else that
 * writes happens on this thread, so the activities need no locks among themselves. */
#include "base/log.h"
#include "base/metrics/counters.h"
#include "blockstore/writer/state.h"

#include <errno.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>

/* How long a change waits for others to share its write. */
#define LINGER_MS 2
#define FULL_DISK_RETRY_MS 10000

/* Hits have a lock of their own, and the store's is taken for one at a time, so that a large batch
 * does not hold up the workers' lookups. */
static void apply_hits(struct store *store)
{
    pthread_mutex_lock(&store->hits_lock);
    struct text hits = store->hits;
    store->hits = (struct text){0};
    pthread_mutex_unlock(&store->hits_lock);
    for (size_t at = 0; at < hits.len; at += sizeof(uint64_t)) {
        uint64_t id;
        memcpy(&id, hits.at + at, sizeof id);
        pthread_mutex_lock(&store->lock);
        uint32_t slot = table_find(&store->directory->records, id);
        struct queued_put *put = slot ? NULL : queue_find(store, id);
        if (slot)
            replacement_hit(&store->replacement, slot);
        else if (put)
            put->hit = true;
        pthread_mutex_unlock(&store->lock);
    }
    text_free(&hits);
}

static bool is_idle(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    bool idle =
        !store->wake_posted && STAILQ_EMPTY(&store->syncer.waiting) && journal_backlog(store) == 0;
    pthread_mutex_unlock(&store->lock);
    return idle && !store->appender.io.busy && !store->journal.io.busy && !store->syncer.io.busy &&
           !store->checkpointer.active && store->cleaner.reclaiming == 0;
}

/* Each step starts what it can and returns. The end of a disk operation calls this again. */
void writer_advance(struct store *store)
{
    apply_hits(store);
    appender_step(store);
    cleaner_step(store);
    journal_step(store);
    checkpointer_step(store);
    syncer_step(store);
    if (store->on_idle && is_idle(store)) {
        evtimer_del(store->linger_timer);
        evtimer_del(store->retry_timer);
        evtimer_del(store->syncer.timer);
        store->on_idle->run(store->on_idle);
    }
}

/* `wake` is one task, which may be in the mailbox only once. While the linger timer runs, only an
 * urgent change is worth another wake-up. */
void writer_wake(struct store *store, bool urgent)
{
    store->wake_is_urgent |= urgent;
    if (store->wake_posted || (store->awake_soon && !urgent))
        return;
    store->wake_posted = store->awake_soon = true;
    loop_post(store->loop, &store->wake);
}

static void on_linger(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct store *store = context;
    pthread_mutex_lock(&store->lock);
    store->awake_soon = false;
    pthread_mutex_unlock(&store->lock);
    writer_advance(store);
}

static void on_wake(struct task *task)
{
    struct store *store = CONTAINER_OF(task, struct store, wake);
    pthread_mutex_lock(&store->lock);
    bool urgent = store->wake_is_urgent;
    store->wake_posted = store->wake_is_urgent = false;
    pthread_mutex_unlock(&store->lock);
    if (!evtimer_pending(store->linger_timer, NULL))
        timer_start(store->linger_timer, LINGER_MS);
    if (urgent)
        writer_advance(store);
}

static void on_op_done(struct task *task)
{
    struct writer_op *io = CONTAINER_OF(task, struct writer_op, op.done);
    struct store *store = io->store;
    io->busy = false;
    if (io->op.kind == IO_WRITE && !io->op.error) {
        store->written_bytes += io->op.length;
        count_add(COUNTER_STORE_WRITTEN_BYTES, (int64_t)io->op.length);
        syncer_note_write(store);
    }
    io->then(store, io->op.error);
    writer_advance(store);
}

void writer_submit(struct store *store, struct writer_op *io, enum io_kind kind,
                   struct disk_extent extent, char *buffer,
                   void (*then)(struct store *store, int error))
{
    *io = (struct writer_op){
        .op = {.device = store->device,
               .kind = kind,
               .class = IO_BACKGROUND,
               .offset = extent.offset,
               .length = extent.size,
               .loop = store->loop,
               .done.run = on_op_done},
        .store = store,
        .then = then,
        .busy = true,
    };
    io->op.buffer = buffer;
    if (!arbiter_submit(&io->op)) {
        /* Posted, so that `then` never runs inside the step that submits. */
        io->op.error = EAGAIN;
        loop_post(store->loop, &io->op.done);
    }
}

static void set_failure(struct store *store, const char *action, int error, const char *outlook)
{
    count(COUNTER_STORE_FAILURES);
    pthread_mutex_lock(&store->lock);
    fail(&store->failure, "cannot %s: %s", action, strerror(error));
    pthread_mutex_unlock(&store->lock);
    log_error("the store %s %s; it serves what it holds, and takes nothing new %s", store->name,
              store->failure.text, outlook);
}

void writer_refuse_puts(struct store *store, int error)
{
    if (*store->failure.text)
        return;
    bool is_full = error == ENOSPC || error == EDQUOT;
    set_failure(store, "write records", error, is_full ? "until there is room" : "until a restart");
    if (is_full)
        timer_start(store->retry_timer, FULL_DISK_RETRY_MS);
}

void writer_break(struct store *store, const char *action, int error)
{
    if (store->broken)
        return;
    store->broken = true;
    evtimer_del(store->retry_timer);
    set_failure(store, action, error, "until a restart");
}

static void on_retry(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct store *store = context;
    pthread_mutex_lock(&store->lock);
    store->failure.text[0] = '\0';
    pthread_mutex_unlock(&store->lock);
}

static void prepare(void *context)
{
    struct store *store = context;
    struct event_base *base = loop_base(store->loop);
    store->wake.run = on_wake;
    store->linger_timer = evtimer_new(base, on_linger, store);
    store->retry_timer = evtimer_new(base, on_retry, store);
    store->syncer.timer = evtimer_new(base, syncer_on_timer, store);
    STAILQ_INIT(&store->syncer.waiting);
    STAILQ_INIT(&store->syncer.covered);
    store->queue.ring = must_alloc(QUEUE_MAX_PUTS * sizeof(struct queued_put));
    table_init(&store->queue.by_id);
    store->appender.buffer = must_alloc(APPEND_MAX_SIZE);
    store->cleaner.buffer = must_alloc(store_geometry(store)->segment_size + RECORD_MAX_SIZE);
    store->published_sequence = store->anchor.head.sequence;
    pthread_mutex_lock(&store->lock);
    segments_open(store);
    pthread_mutex_unlock(&store->lock);
}

void writer_open(struct store *store)
{
    loop_call(store->loop, prepare, store);
}

struct closing {
    struct store *store;
    struct task synced, idle;
    sem_t finished;
};

static void on_idle(struct task *task)
{
    struct closing *closing = CONTAINER_OF(task, struct closing, idle);
    sem_post(&closing->finished);
}

static void on_last_sync(struct task *task)
{
    struct closing *closing = CONTAINER_OF(task, struct closing, synced);
    closing->store->on_idle = &closing->idle;
    writer_advance(closing->store);
}

/* The caller waits until the last sync has ended and no operation is out, since a disk worker may
 * still hold the buffers that are freed here. */
void writer_close(struct store *store)
{
    struct closing closing = {.store = store, .synced.run = on_last_sync, .idle.run = on_idle};
    sem_init(&closing.finished, 0, 0);
    store_sync(store, store->loop, &closing.synced);
    while (sem_wait(&closing.finished) != 0)
        continue;
    loop_stop(store->loop);
    sem_destroy(&closing.finished);

    event_free(store->linger_timer);
    event_free(store->retry_timer);
    event_free(store->syncer.timer);
    segments_close(store);
    table_free(&store->queue.by_id);
    text_free(&store->journal.log);
    text_free(&store->hits);
    free(store->queue.ring);
    free(store->appender.buffer);
    free(store->cleaner.buffer);
}
