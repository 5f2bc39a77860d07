/* The arbitral thread: every block operation, local or remote, passes through its queues. */
#pragma once

#include "blockstore/device.h"

/* The submitter owns this and its buffer, and leaves both alone until `done.run` is called. */
struct block_op {
    struct device *device;
    enum io_kind kind;
    enum io_class class;
    uint64_t offset;
    size_t length;
    char *buffer;
    struct loop *loop; /* where `done` runs */
    struct task done;
    int error; /* the outcome: 0 or an errno value */
};

struct arbiter *arbiter_start(void);
void arbiter_stop(struct arbiter *arbiter); /* after every device is closed */
/* The arbitral thread's loop, for devices that speak a network protocol. */
struct loop *arbiter_loop(struct arbiter *arbiter);

void arbiter_attach(struct arbiter *arbiter, struct device *device);
/* Fails what is still queued, closes the device and waits for that. */
void arbiter_close(struct device *device);
/* From any thread. False, with nothing done, if the device's queue for that class is full. */
bool arbiter_submit(struct block_op *op);
/* On the arbitral thread: the device has gained room other than by finishing a transfer. */
void arbiter_device_ready(struct device *device);
