/* Syncs when something waits for that, and soon after any write. One sync serves all who wait. */
#include "blockstore/writer/state.h"

#include <stdlib.h>

void syncer_add(struct store *store, struct barrier barrier)
{
    struct barrier *queued = must_alloc(sizeof *queued);
    *queued = barrier;
    STAILQ_INSERT_TAIL(&store->syncer.waiting, queued, link);
    writer_wake(store, true);
}

void syncer_then(struct store *store, bool with_log, struct task *done)
{
    pthread_mutex_lock(&store->lock);
    syncer_add(store, (struct barrier){.log_bytes = with_log ? store->journal.log_added : 0,
                                       .log_bytes_known = true,
                                       .loop = store->loop,
                                       .done = done});
    pthread_mutex_unlock(&store->lock);
}

/* Half of the interval is left for the sync itself. */
void syncer_note_write(struct store *store)
{
    if (!evtimer_pending(store->syncer.timer, NULL))
        timer_start(store->syncer.timer, store->sync_interval_ms / 2);
}

void syncer_on_timer(UNUSED evutil_socket_t fd, UNUSED short what, void *context)
{
    struct store *store = context;
    store->syncer.overdue = true;
    writer_advance(store);
}

static void release_covered(struct store *store)
{
    struct barriers *covered = &store->syncer.covered;
    for (struct barrier *barrier = STAILQ_FIRST(covered), *next; barrier; barrier = next) {
        next = STAILQ_NEXT(barrier, link);
        loop_post(barrier->loop, barrier->done);
        free(barrier);
    }
    STAILQ_INIT(covered);
}

static void on_synced(struct store *store, int error)
{
    if (error)
        writer_break(store, "sync", error);
    else
        store->anchor.durable_position = store->syncer.covered_position;
    release_covered(store);
}

static bool is_written(struct store *store, struct barrier *barrier)
{
    if (!barrier->log_bytes_known && store->queue.retired >= barrier->puts) {
        barrier->log_bytes = store->journal.log_added;
        barrier->log_bytes_known = true;
    }
    return barrier->log_bytes_known && store->journal.log_written >= barrier->log_bytes;
}

static void cover_written_barriers(struct store *store)
{
    struct syncer *syncer = &store->syncer;
    pthread_mutex_lock(&store->lock);
    struct barrier *barrier = STAILQ_FIRST(&syncer->waiting);
    STAILQ_INIT(&syncer->waiting);
    while (barrier) {
        struct barrier *next = STAILQ_NEXT(barrier, link);
        struct barriers *list =
            store->broken || is_written(store, barrier) ? &syncer->covered : &syncer->waiting;
        STAILQ_INSERT_TAIL(list, barrier, link);
        barrier = next;
    }
    pthread_mutex_unlock(&store->lock);
}

void syncer_step(struct store *store)
{
    struct syncer *syncer = &store->syncer;
    if (syncer->io.busy)
        return;
    cover_written_barriers(store);
    if (store->broken) {
        release_covered(store);
    } else if (syncer->overdue || !STAILQ_EMPTY(&syncer->covered)) {
        syncer->overdue = false;
        evtimer_del(syncer->timer);
        syncer->covered_position = store->anchor.head.position;
        writer_submit(store, &syncer->io, IO_SYNC, (struct disk_extent){0}, NULL, on_synced);
    }
}
