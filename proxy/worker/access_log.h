/* The access log, in Squid's native format. Workers format lines into buffers of their own, and one
 * thread writes them. If the disk cannot keep up, lines are dropped and counted. */
#pragma once

#include "base/error.h"
#include "base/loop.h"
#include "base/span.h"

struct access_entry {
    int64_t wall_ms;
    int64_t elapsed_ms;
    struct span client;
    const char *result; /* such as TCP_MEM_HIT */
    bool aborted;       /* adds _ABORTED */
    unsigned status;
    uint64_t bytes;
    struct span method; /* from here on, text is escaped, and empty text becomes "-" */
    struct span url;
    const char *hierarchy; /* such as HIER_DIRECT */
    struct span peer;
    struct span content_type; /* parameters are dropped */
};

struct access_log *access_log_open(const char *path, struct error *error);
void access_log_reopen(struct access_log *log); /* after the file was moved aside */
void access_log_close(
    struct access_log *log); /* after its buffers are freed; writes what is left */

/* One loop's buffer. A line reaches the file within 50 ms. All three run on that loop. */
struct access_buffer *access_buffer_new(struct access_log *log, struct loop *loop);
void access_buffer_add(struct access_buffer *buffer, const struct access_entry *entry);
void access_buffer_free(struct access_buffer *buffer);
