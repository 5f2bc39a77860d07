/* What the arbitral thread needs of a disk or a LUN. */
#pragma once

#include "base/loop.h"

#include <sys/uio.h>

#define SECTOR_SIZE 512

enum io_kind {
    IO_READ,
    IO_WRITE,
    IO_SYNC,
};

/* In order of urgency. */
enum io_class {
    IO_DEMAND,     /* an object that a client waits for, or the journal */
    IO_BULK,       /* slices of a large object, or a checkpoint */
    IO_READ_AHEAD, /* what nobody has asked for yet */
    IO_BACKGROUND, /* writes, syncs and cleaning */
    IO_CLASS_COUNT,
};

/* Whom a read is for, so that a device which is a bottleneck can be fair. All may be 0. */
struct io_share {
    uint64_t client;
    uint64_t download;
    uint64_t wanted; /* bytes of that download which are still to come */
};

/* One or more neighbouring operations, as a device sees them. Offset and length are whole sectors.
 * The buffers are the device's until it calls transfer_done. */
struct transfer {
    enum io_kind kind;
    enum io_class class;
    struct io_share share;
    uint64_t offset;
    size_t length;
    struct iovec *buffers;
    int buffer_count;

    /* For the device's own use. */
    struct transfer *next;
    bool direct;
};

struct device;

/* All run on the arbitral thread, and none blocks except `close`. */
struct device_ops {
    /* Whether it can start one more now. A device that is down has room, and fails what it gets. */
    bool (*has_room)(struct device *device, enum io_class class);
    /* Ends, in bounded time, in transfer_done, which may be called from inside. */
    void (*start)(struct device *device, struct transfer *transfer);
    /* Finishes or fails what it holds, then frees the device. */
    void (*close)(struct device *device);
    /* Optional: a client now waits for the read-ahead that covers this offset. */
    void (*hasten)(struct device *device, uint64_t offset);
};

struct device {
    const struct device_ops *ops;
    const char *name;           /* for messages */
    size_t max_merged_length;   /* neighbours are merged up to this; one operation may be longer */
    struct device_queue *queue; /* the arbiter's */
    size_t max_merged_gap;      /* unwanted bytes worth reading to join two reads; often 0 */
};

/* From any thread, once has_room no longer counts the transfer. `error` is 0 or an errno value. */
void transfer_done(struct transfer *transfer, int error);
