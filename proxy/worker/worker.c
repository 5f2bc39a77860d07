#include "proxy/worker/worker.h"

#include "proxy/delayed/delayed.h"

void worker_report_batch(struct worker *worker)
{
    if (worker->hit_count) {
        disks_note_hits(&worker->shared.cache->disks, worker->hits, worker->hit_count);
        delayed_note_hits(worker->shared.cache->delayed, worker->hits, worker->hit_count);
    }
    struct use_observer **observers = worker->settings->observers;
    for (size_t i = 0; worker->use_count && i < worker->settings->observer_count; i++)
        observers[i]->on_uses(observers[i], worker->uses, worker->use_count);
    worker->hit_count = worker->use_count = 0;
}

void worker_note_hit(struct worker *worker, uint64_t id)
{
    worker->hits[worker->hit_count++] = id;
    if (worker->hit_count == COUNT_OF(worker->hits))
        worker_report_batch(worker);
}

void worker_note_use(struct worker *worker, const struct use *use)
{
    worker->uses[worker->use_count++] = *use;
    if (worker->use_count == COUNT_OF(worker->uses))
        worker_report_batch(worker);
}
