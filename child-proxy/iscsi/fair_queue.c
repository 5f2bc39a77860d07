/* Start-time fair queueing, on two levels. */
#include "child-proxy/iscsi/fair_queue.h"

#include <stdlib.h>

#define SHORT_DOWNLOAD MIB
#define MEDIUM_DOWNLOAD (16 * MIB)
/* All that nobody waits for stands in one line, whoever caused it. */
#define NOBODY UINT64_MAX

static uint64_t cost_per_byte(const struct transfer *transfer)
{
    uint64_t wanted = transfer->share.wanted;
    if (transfer->class >= IO_READ_AHEAD)
        return 256;
    if (transfer->class == IO_DEMAND || (wanted && wanted <= SHORT_DOWNLOAD))
        return 1;
    return wanted && wanted <= MEDIUM_DOWNLOAD ? 4 : 16;
}

static void init_flow(struct flow *flow)
{
    TAILQ_INIT(&flow->members);
    TAILQ_INIT(&flow->jobs);
}

void fair_queue_init(struct fair_queue *queue)
{
    *queue = (struct fair_queue){0};
    init_flow(&queue->clients);
}

static struct flow *member(struct flow *owner, uint64_t id, enum io_class class)
{
    struct flow *flow;
    TAILQ_FOREACH (flow, &owner->members, link)
        if (flow->id == id && flow->class == class)
            return flow;
    flow = must_alloc(sizeof *flow);
    *flow = (struct flow){.owner = owner, .id = id, .class = class, .served = owner->clock};
    init_flow(flow);
    TAILQ_INSERT_TAIL(&owner->members, flow, link);
    return flow;
}

void fair_queue_add(struct fair_queue *queue, struct job *job)
{
    const struct transfer *transfer = job->transfer;
    uint64_t client = transfer->class >= IO_READ_AHEAD ? NOBODY : transfer->share.client;
    job->flow = member(member(&queue->clients, client, IO_DEMAND), transfer->share.download,
                       transfer->class);
    TAILQ_INSERT_TAIL(&job->flow->jobs, job, link);
    queue->counts[transfer->class]++;
}

static void remove_job(struct fair_queue *queue, struct job *job)
{
    struct flow *flow = job->flow;
    TAILQ_REMOVE(&flow->jobs, job, link);
    queue->counts[flow->class]--;
    job->flow = NULL;
    while (flow->owner && TAILQ_EMPTY(&flow->jobs) && TAILQ_EMPTY(&flow->members)) {
        struct flow *owner = flow->owner;
        TAILQ_REMOVE(&owner->members, flow, link);
        free(flow);
        flow = owner;
    }
}

static struct flow *next_download(struct flow *client, enum io_class least_urgent)
{
    struct flow *best = NULL;
    struct flow *flow;
    TAILQ_FOREACH (flow, &client->members, link)
        if (flow->class <= least_urgent && (!best || flow->served < best->served))
            best = flow;
    return best;
}

struct job *fair_queue_next(struct fair_queue *queue, enum io_class least_urgent)
{
    struct flow *best = NULL;
    struct flow *client;
    TAILQ_FOREACH (client, &queue->clients.members, link) {
        struct flow *download = best && best->owner->served <= client->served
                                    ? NULL
                                    : next_download(client, least_urgent);
        if (download)
            best = download;
    }
    return best ? TAILQ_FIRST(&best->jobs) : NULL;
}

void fair_queue_serve(struct fair_queue *queue, struct job *job, size_t bytes)
{
    uint64_t cost = bytes * cost_per_byte(job->transfer);
    for (struct flow *flow = job->flow; flow->owner; flow = flow->owner) {
        /* One that was passed over for its class has not saved up turns meanwhile. */
        flow->owner->clock = MAX(flow->owner->clock, flow->served);
        flow->served = flow->owner->clock + cost;
    }
    job->asked += bytes;
    if (job->asked == job->transfer->length)
        remove_job(queue, job);
}

static struct job *find_unawaited(struct fair_queue *queue, uint64_t offset)
{
    struct flow *client;
    struct flow *download;
    struct job *job;
    TAILQ_FOREACH (client, &queue->clients.members, link) {
        if (client->id != NOBODY)
            continue;
        TAILQ_FOREACH (download, &client->members, link)
            TAILQ_FOREACH (job, &download->jobs, link)
                if (offset - job->transfer->offset < job->transfer->length)
                    return job;
    }
    return NULL;
}

void fair_queue_hasten(struct fair_queue *queue, uint64_t offset)
{
    struct job *job = find_unawaited(queue, offset);
    if (!job)
        return;
    remove_job(queue, job);
    job->transfer->class = IO_BULK;
    job->transfer->share.wanted = job->transfer->length;
    fair_queue_add(queue, job);
}
