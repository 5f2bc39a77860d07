/* Whose read goes to the parent next. Clients share the link equally, and so do each client's
 * downloads, except that a byte of a short one counts for less. It does no I/O. */
#pragma once

#include "blockstore/device.h"

#include <sys/queue.h>

/* A transfer, which is asked for piece by piece. */
struct job {
    struct transfer *transfer;
    size_t asked;        /* its first bytes; all of them once it has left the queue */
    unsigned pieces_out; /* this and `error` are the caller's */
    int error;
    TAILQ_ENTRY(job) link;
    struct flow *flow; /* NULL once it has left the queue */
};

/* One who takes turns, and those who take turns within it: the queue, a client, or a download. */
struct flow {
    TAILQ_ENTRY(flow) link;
    struct flow *owner;
    uint64_t id;
    enum io_class class;
    uint64_t served; /* weighted bytes, on its owner's clock */
    uint64_t clock;  /* where a new member starts */
    TAILQ_HEAD(, flow) members;
    TAILQ_HEAD(, job) jobs;
};

struct fair_queue {
    struct flow clients;
    size_t counts[IO_CLASS_COUNT];
};

void fair_queue_init(struct fair_queue *queue);
void fair_queue_add(struct fair_queue *queue, struct job *job);
/* Among the classes up to `least_urgent`; or NULL. */
struct job *fair_queue_next(struct fair_queue *queue, enum io_class least_urgent);
/* So many more of its bytes have been asked for. With the last it leaves the queue. */
void fair_queue_serve(struct fair_queue *queue, struct job *job, size_t bytes);
/* Someone now waits for the read-ahead that covers this offset. */
void fair_queue_hasten(struct fair_queue *queue, uint64_t offset);
