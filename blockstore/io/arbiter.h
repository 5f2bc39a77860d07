/* The arbitral thread: every block operation, local or remote, passes through its queues.
 * Operations in flight are not ordered, so a sync covers the writes that had completed when it was
 * submitted. Reads that were merged succeed or fail together. */
#pragma once

#include "blockstore/device.h"

#include <sys/queue.h>

/* The submitter owns this and its buffer, and leaves both alone until `done.run` is called. */
struct block_op {
    struct device *device;
    enum io_kind kind;
    enum io_class class;
    struct io_share share;
    uint64_t offset;
    size_t length;
    char *buffer;
    struct loop *loop; /* where `done` runs */
    struct task done;
    int error; /* the outcome: 0 or an errno value */

    /* The arbiter's; they need no initialising. */
    TAILQ_ENTRY(block_op) in_order;
    LIST_ENTRY(block_op) by_start, by_end;
};

struct arbiter *arbiter_start(void);
void arbiter_stop(struct arbiter *arbiter); /* after every device is closed */
/* The arbitral thread's loop, for devices that speak a network protocol. */
struct loop *arbiter_loop(struct arbiter *arbiter);

void arbiter_attach(struct arbiter *arbiter, struct device *device);
/* Fails what is still queued with ECANCELED, closes the device and waits for that. From any thread
 * but the arbitral one. */
void arbiter_close(struct device *device);
/* From any thread. False, with nothing done, if the device's queue for that class is full.
 * The arbitral thread is woken by way of `op->loop`, so what one callback submits arrives together.
 */
bool arbiter_submit(struct block_op *op);
/* From any thread: a client now waits for the read-ahead that was submitted for this offset. */
void arbiter_hasten(struct device *device, uint64_t offset);
/* From any thread: how many reads the device has failed, and the errno value of the last. */
unsigned arbiter_failed_reads(struct device *device, int *error);
/* On the arbitral thread: the device has gained room other than by finishing a transfer. */
void arbiter_device_ready(struct device *device);
