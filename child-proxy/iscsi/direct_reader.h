/* Reads one file or block device with O_DIRECT, on threads that nobody ever waits for. A read owns
 * its buffer and its descriptor, so one that is stuck in the kernel can be left behind.
 * Every function is called, and `done` runs, on the reader's loop. */
#pragma once

#include "base/loop.h"

#include <stdint.h>

#define DIRECT_READER_MAX_THREADS 64 /* the stuck ones included */

struct direct_order {
    uint64_t offset;
    size_t length;
    bool reopen; /* opens the path anew first, as the first read must */
    /* `error` is 0 or an errno value. `bytes` and the read last until this returns. */
    void (*done)(void *context, int error, const char *bytes);
    void *context;
};

struct direct_reader *direct_reader_new(struct loop *loop, const char *path);
void direct_reader_free(struct direct_reader *reader); /* once each read is done or abandoned */

struct direct_read *direct_read_start(struct direct_reader *reader,
                                      const struct direct_order *order);
void direct_read_abandon(
    struct direct_read *read); /* only before `done`, which then does not run */
