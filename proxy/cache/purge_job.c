#include "proxy/cache/purge_job.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

struct purger {
    struct cache *cache;
    pthread_mutex_t spreaders_lock;
    struct purge_spreader *spreaders;
    struct loop *loop; /* where syncs end, since a job may outlive the loop that started it */
    atomic_uint syncs;
};

struct purge_job {
    struct purge purge;
    struct text key;
    pthread_mutex_t lock;
    struct wakeup *wakeup; /* NULL once released */
    unsigned parts;
    bool failed;
    struct text report;
};

struct sync_part {
    struct task done;
    struct purger *purger;
    struct purge_job *job;
    struct store *store;
};

struct purger *purger_new(struct cache *cache)
{
    struct purger *purger = must_zalloc(sizeof *purger);
    purger->cache = cache;
    pthread_mutex_init(&purger->spreaders_lock, NULL);
    purger->loop = loop_new("purge");
    loop_start(purger->loop);
    return purger;
}

void purger_free(struct purger *purger)
{
    while (purger->syncs)
        usleep(1000);
    loop_stop(purger->loop);
    loop_free(purger->loop);
    free(purger);
}

void purger_add_spreader(struct purger *purger, struct purge_spreader *spreader)
{
    pthread_mutex_lock(&purger->spreaders_lock);
    spreader->next = purger->spreaders;
    purger->spreaders = spreader;
    pthread_mutex_unlock(&purger->spreaders_lock);
}

void purger_remove_spreader(struct purger *purger, struct purge_spreader *spreader)
{
    pthread_mutex_lock(&purger->spreaders_lock);
    struct purge_spreader **link = &purger->spreaders;
    while (*link != spreader)
        link = &(*link)->next;
    *link = spreader->next;
    pthread_mutex_unlock(&purger->spreaders_lock);
}

static void unlock_and_reap(struct purge_job *job)
{
    bool unused = !job->parts && !job->wakeup;
    pthread_mutex_unlock(&job->lock);
    if (!unused)
        return;
    text_free(&job->key);
    text_free(&job->report);
    free(job);
}

static void add_part(struct purge_job *job)
{
    pthread_mutex_lock(&job->lock);
    job->parts++;
    pthread_mutex_unlock(&job->lock);
}

static void lock_and_end_part(struct purge_job *job, bool succeeded, struct span report)
{
    pthread_mutex_lock(&job->lock);
    job->failed |= !succeeded;
    text_add(&job->report, report);
    if (--job->parts == 0 && job->wakeup)
        wakeup_send(job->wakeup);
}

void purge_job_end_part(struct purge_job *job, bool succeeded, struct span report)
{
    lock_and_end_part(job, succeeded, report);
    unlock_and_reap(job);
}

/* The starter has yet to release the job, so it stays. */
static void end_own_part(struct purge_job *job, bool succeeded, struct span report)
{
    lock_and_end_part(job, succeeded, report);
    pthread_mutex_unlock(&job->lock);
}

static void on_synced(struct task *task)
{
    struct sync_part *part = CONTAINER_OF(task, struct sync_part, done);
    bool durable = store_is_journaling(part->store);
    purge_job_end_part(part->job, durable,
                       durable ? SPAN("") : SPAN("failed: a store cannot be written\n"));
    part->purger->syncs--;
    free(part);
}

/* With one part, the starter's own, so that it is not over before all the others have begun. */
static struct purge_job *start_syncing(struct purger *purger, struct wakeup *wakeup)
{
    struct purge_job *job = must_alloc(sizeof *job);
    *job = (struct purge_job){.lock = PTHREAD_MUTEX_INITIALIZER, .wakeup = wakeup, .parts = 1};
    const struct disks *disks = &purger->cache->disks;
    for (size_t i = 0; i < disks->count; i++) {
        if (disks->shares[i].dropped)
            continue;
        struct sync_part *part = must_alloc(sizeof *part);
        *part = (struct sync_part){{.run = on_synced}, purger, job, disks->shares[i].store};
        add_part(job);
        purger->syncs++;
        store_sync(part->store, purger->loop, &part->done);
    }
    return job;
}

struct purge_job *purge_sync(struct purger *purger, struct wakeup *wakeup)
{
    struct purge_job *job = start_syncing(purger, wakeup);
    end_own_part(job, true, SPAN(""));
    return job;
}

struct purge_job *purge_start(struct purger *purger, enum purge_kind kind, struct span key,
                              struct wakeup *wakeup)
{
    uint64_t number =
        purge_log_apply(purger->cache->purge_log, (struct purge){.kind = kind, .key = key});
    struct purge_job *job = start_syncing(purger, wakeup);
    text_add(&job->key, key);
    job->purge = (struct purge){.kind = kind, .number = number, .key = text_span(&job->key)};
    pthread_mutex_lock(&purger->spreaders_lock);
    for (struct purge_spreader *spreader = purger->spreaders; spreader; spreader = spreader->next) {
        add_part(job);
        spreader->spread(spreader, job, &job->purge);
    }
    bool stranded = !purger->spreaders && last_source_tier(purger->cache->sources) > TIER_DISK;
    pthread_mutex_unlock(&purger->spreaders_lock);
    end_own_part(job, !stranded,
                 stranded ? SPAN("failed: purged here only, since this child has no control "
                                 "channel; its parents and siblings keep their copies\n")
                          : SPAN(""));
    return job;
}

bool purge_job_result(struct purge_job *job, bool *succeeded, struct span *report)
{
    pthread_mutex_lock(&job->lock);
    bool over = job->parts == 0;
    *succeeded = !job->failed;
    *report = text_span(&job->report);
    pthread_mutex_unlock(&job->lock);
    return over;
}

void purge_job_release(struct purge_job *job)
{
    if (!job)
        return;
    pthread_mutex_lock(&job->lock);
    job->wakeup = NULL;
    unlock_and_reap(job);
}
